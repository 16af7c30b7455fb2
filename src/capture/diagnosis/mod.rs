//! Why a recording yields nothing. A setting is advised only if the receiver decodes more with it; otherwise this says
//! what the samples hold.

mod bursts;
mod levels;
mod trials;

use crate::input::iq::{Excerpt, likelier_format};
use crate::input::{Description, SampleFormat};
use crate::observation::Observation;
use crate::packet::CrcStatus;
use crate::samples::Tuning;
use bursts::SplicedBursts;
use trials::Correction;

/// What is looked at for the sample format, and for the levels.
const FORMAT_BYTES: usize = 1 << 15;
const LEVEL_BYTES: usize = 4 << 20;

/// Formats that are tried even if the bytes do not look like them.
const COMMON_FORMATS: [SampleFormat; 4] =
    [SampleFormat::CI8, SampleFormat::CU8, SampleFormat::CI16, SampleFormat::CF32];

/// With wrong settings some addresses are still found, but hardly a packet is good.
const LEAST_GOOD_SHARE: f64 = 0.25;
/// No option overrules a header.
const UNLESS_STATED: &str = "correct its header or sidecar, or if it has none";

/// What a recording has yielded.
#[derive(Default)]
pub(crate) struct Harvest {
    packets: u64,
    good: u64,
    has_bursts: bool,
    has_classic: bool,
    bursts_suffice: bool,
}

impl Harvest {
    pub fn new(bursts_suffice: bool) -> Self {
        Self { bursts_suffice, ..Self::default() }
    }

    pub fn count(&mut self, observation: &Observation) {
        self.has_bursts |= matches!(observation, Observation::Burst(_));
        self.has_classic |= matches!(observation, Observation::Burst(burst) if burst.has_access_code());
        if let Observation::Packet(packet) = observation {
            self.packets += 1;
            self.good += u64::from(packet.crc == CrcStatus::Ok);
        }
    }

    /// Whether it has yielded something else, so that signals which are not BLE need no explaining.
    fn has_other_radios(&self) -> bool {
        self.has_classic || (self.bursts_suffice && self.has_bursts && self.packets == 0)
    }

    /// Warns, with the likely cause, if the recording seems to have been misread.
    pub fn judge(&self, source: &Description) {
        let (Some(excerpt), Some(tuning)) = (&source.excerpt, source.tuning) else { return };
        if !log::log_enabled!(log::Level::Warn) {
            return;
        }
        let name = &source.name;
        if self.good as f64 > LEAST_GOOD_SHARE * self.packets as f64 {
            // Taking unsigned samples for signed ones costs sensitivity, and yet strong packets decode.
            let likely = excerpt.bytes(FORMAT_BYTES).and_then(|bytes| likelier_format(&bytes, Some(excerpt.format)));
            if let Some(likely) = likely
                && let Some(bytes) = excerpt.bytes(usize::MAX)
                && let Some(better) = trials::better_format(&bytes, excerpt, tuning, [likely])
            {
                log::warn!("{name}: packets were missed: {}", wrong_format(better, excerpt.format));
            }
        } else if let Some(cause) = likely_cause(excerpt, tuning, self.has_other_radios()) {
            match self.packets {
                0 => log::warn!("{name}: no packet was found: {cause}"),
                all => log::warn!("{name}: only {} of its {all} packets are good: {cause}", self.good),
            }
        }
    }
}

fn wrong_format(better: SampleFormat, assumed: SampleFormat) -> String {
    format!("more packets decode as {better} than as {assumed}; {UNLESS_STATED} give --format {better}")
}

fn likely_cause(excerpt: &Excerpt, tuning: Tuning, has_other_radios: bool) -> Option<String> {
    let (bytes, format) = (excerpt.bytes(usize::MAX)?, excerpt.format);
    let start = |len: usize| &bytes[..bytes.len().min(len)];
    let formats = likelier_format(start(FORMAT_BYTES), Some(format)).into_iter().chain(COMMON_FORMATS);
    if let Some(better) = trials::better_format(&bytes, excerpt, tuning, formats) {
        return Some(wrong_format(better, format));
    }
    let clip = bursts::splice(&bytes, format, tuning.rate_hz());
    if let Some(correction) = trials::best(&clip.samples, tuning, excerpt.swaps_iq) {
        return Some(match correction {
            Correction::Swap if excerpt.swaps_iq => "packets decode without --swap-iq; leave it out".to_owned(),
            Correction::Swap => "I and Q are swapped, as packets decode with them exchanged; give --swap-iq".to_owned(),
            Correction::Center(mhz) => {
                format!("the centre is wrong, as packets decode at {mhz} MHz; {UNLESS_STATED} give --center {mhz}M")
            }
            Correction::Rate(mhz) => {
                format!("the rate is wrong, as packets decode at {mhz} MS/s; {UNLESS_STATED} give --rate {mhz}M")
            }
        });
    }
    let milliseconds = 1e3 * (bytes.len() / format.size()) as f64 / tuning.rate_hz();
    let is_quiet = clip.narrow + clip.wide == 0;
    if let Some(fault) = levels::fault(start(LEVEL_BYTES), format).filter(|fault| is_quiet || !fault.is_silence()) {
        return Some(fault.to_string());
    }
    let seen = match clip {
        _ if has_other_radios => return None,
        _ if !is_quiet => format!("bursts, {} narrow and {} wider than BLE,", clip.narrow, clip.wide),
        SplicedBursts { has_steady_signal: true, .. } => "a signal with hardly a pause,".to_owned(),
        _ => {
            return Some(format!(
                "its first {milliseconds:.0} ms hold only noise; check the antenna, or record for longer"
            ));
        }
    };
    Some(format!(
        "its first {milliseconds:.0} ms hold {seen} but nothing decodes as BLE when the format, the centre, the rate or \
         the order of I and Q is changed alone"
    ))
}
