//! Why a recording yields nothing. Where a setting may be wrong, the receiver is tried with others.

mod bursts;
mod levels;
mod trials;

use crate::input::iq::{Excerpt, likelier_format};
use crate::input::{Description, SampleFormat};
use crate::observation::Observation;
use crate::packet::CrcStatus;
use crate::samples::Tuning;
use levels::Fault;
use trials::Correction;

/// What is looked at for the sample format, and for the levels.
const FORMAT_BYTES: usize = 1 << 15;
const LEVEL_BYTES: usize = 4 << 20;

/// With wrong settings some addresses are still found, but hardly a packet is good.
const LEAST_GOOD_SHARE: f64 = 0.25;
/// No option overrules a header.
const UNLESS_STATED: &str = "correct its header or sidecar, or if it has none";

/// What a recording has yielded.
#[derive(Default)]
pub(crate) struct Harvest {
    packets: u64,
    good: u64,
}

impl Harvest {
    pub fn count(&mut self, observation: &Observation) {
        if let Observation::Packet(packet) = observation {
            self.packets += 1;
            self.good += u64::from(packet.crc == CrcStatus::Ok);
        }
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
            if let Some(format) = excerpt.bytes(FORMAT_BYTES).and_then(|bytes| other_format(&bytes, excerpt.format)) {
                log::warn!("{name}: packets may have been missed: {}", wrong_format(format, excerpt.format));
            }
        } else if let Some(cause) = likely_cause(excerpt, tuning) {
            match self.packets {
                0 => log::warn!("{name}: no packet was found: {cause}"),
                all => log::warn!("{name}: only {} of its {all} packets are good: {cause}", self.good),
            }
        }
    }
}

fn other_format(bytes: &[u8], assumed: SampleFormat) -> Option<SampleFormat> {
    let format = likelier_format(bytes, Some(assumed))?;
    // Signed samples that are pinned to both limits look like quiet unsigned ones, and the reverse.
    let is_clipped = || matches!(levels::fault(bytes, assumed), Some(Fault::Clipped(_)));
    (format.size() != assumed.size() || !is_clipped()).then_some(format)
}

fn wrong_format(likely: SampleFormat, assumed: SampleFormat) -> String {
    format!("its samples look like {likely}, not {assumed}; {UNLESS_STATED} give --format {likely}")
}

fn likely_cause(excerpt: &Excerpt, tuning: Tuning) -> Option<String> {
    let (bytes, format) = (excerpt.bytes(usize::MAX)?, excerpt.format);
    let start = |len: usize| &bytes[..bytes.len().min(len)];
    if let Some(likely) = other_format(start(FORMAT_BYTES), format) {
        return Some(wrong_format(likely, format));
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
    Some(match levels::fault(start(LEVEL_BYTES), format).filter(|fault| clip.bursts == 0 || !fault.is_silence()) {
        Some(fault) => fault.to_string(),
        None if clip.bursts == 0 => format!(
            "its first {milliseconds:.0} ms hold no signal as narrow as BLE; \
             check the antenna, the gain and the centre frequency, or record for longer"
        ),
        None => "its narrow signals do not decode as BLE; they may be Bluetooth Classic or too weak, \
                 or more than one of the centre, the rate and the order of I and Q is wrong"
            .to_owned(),
    })
}
