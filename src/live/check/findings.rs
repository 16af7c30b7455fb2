//! A check's figures in plain words, each with what to change. The thresholds are judged, and have met no radio.

use std::fmt;

use serde::Serialize;

use super::listening::CheckFigures;
use crate::ble::ChannelSet;
use crate::live::meter::{CLIPPED_LIMIT, HIGH_NOISE_DBFS};
use crate::output::table::{count, span};
use crate::samples::Tuning;
use crate::statistics::median;

/// Samples that come this much too fast are not at the rate that the driver states.
const MOST_EXCESS_SHARE: f64 = 0.01;
/// The gain is best with the noise this far above the converter's step, in dB.
const NOISE_MARGIN_DB: f32 = 10.0;
/// A channel whose noise is this many dB above the others' holds a spur or a steady transmitter.
const NOISY_CHANNEL_DB: f32 = 10.0;
/// With no packet stronger than this, in dB, most others are being missed.
const LEAST_BEST_SNR_DB: f32 = 15.0;
/// The receiver takes carriers 260 kHz off, and the specification allows a transmitter 150 of that.
const MOST_CARRIER_OFFSET_HZ: f32 = 110e3;
/// Most links keep time to 50 ppm, though the specification allows 500.
const MOST_CLOCK_PPM: f64 = 100.0;
/// Shares of all cores. A busier band costs more, so there should be room.
const TIGHT_LOAD: f64 = 0.6;
const FULL_LOAD: f64 = 0.9;
/// Over fewer seconds than this, starting up outweighs the work.
const LEAST_TIMED_S: f64 = 0.5;
/// Seconds. Samples that wait as long as `live` looks ahead make its forecasts late.
const LONG_BACKLOG_S: f64 = 0.25;
/// The second spell must decode this many packets to show a mirrored spectrum.
const LEAST_MIRRORED_PACKETS: u64 = 2;

const STEADIER_CLOCK: &str = "let the radio warm up, or give it a reference with --clock-source";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Soundness {
    Ok,
    /// It could not be measured.
    Unknown,
    /// It works, and could be better.
    Note,
    Fault,
}

#[derive(Debug, Serialize)]
pub(super) struct CheckFinding {
    pub subject: &'static str,
    pub verdict: Soundness,
    observed: String,
    remedy: Option<String>,
}

/// A finding without its subject.
struct Judgement(Soundness, String, Option<String>);

fn ok(observed: impl ToString) -> Judgement {
    Judgement(Soundness::Ok, observed.to_string(), None)
}

fn unknown(reason: &str) -> Judgement {
    Judgement(Soundness::Unknown, reason.to_owned(), None)
}

fn note(observed: impl ToString, remedy: impl ToString) -> Judgement {
    Judgement(Soundness::Note, observed.to_string(), Some(remedy.to_string()))
}

fn fault(observed: impl ToString, remedy: impl ToString) -> Judgement {
    Judgement(Soundness::Fault, observed.to_string(), Some(remedy.to_string()))
}

pub(super) fn all(figures: &CheckFigures, tuning: Tuning, swap_iq: bool) -> Vec<CheckFinding> {
    let judgements = [
        ("samples", samples(figures)),
        ("rate", rate(figures, tuning)),
        ("clipping", clipping(figures)),
        ("noise", noise(figures)),
        ("spectrum", spectrum(figures, swap_iq)),
        ("advertising", advertising(figures, tuning)),
        ("carrier", carrier(figures, tuning)),
        ("clock", clock(figures)),
        ("processor", processor(figures)),
    ];
    judgements
        .map(|(subject, Judgement(verdict, observed, remedy))| CheckFinding { subject, verdict, observed, remedy })
        .into()
}

fn samples(CheckFigures { losses, listened_s, .. }: &CheckFigures) -> Judgement {
    let (breaks, remedy) = (
        losses.gaps + losses.uncounted + losses.steps,
        "give the radio a port of its own, with no hub, or lower --rate",
    );
    if breaks > 0 {
        fault(format!("the stream broke {} in {}", count(breaks, "time"), span(*listened_s)), remedy)
    } else if losses.undelivered_samples > 0 {
        fault("samples go missing, and the driver does not say so", "see the rate")
    } else {
        ok(format!("none lost in {}", span(*listened_s)))
    }
}

fn rate(figures: &CheckFigures, tuning: Tuning) -> Judgement {
    let Some(arrival) = figures.arrival_rate else { return unknown("it takes a radio, and 2 s or more") };
    let rate_hz = tuning.rate_hz();
    let observed =
        format!("{:.3} of {} MS/s arrive, by the host's clock", arrival.share * rate_hz / 1e6, rate_hz / 1e6);
    if arrival.is_short {
        fault(arrival.complaint(rate_hz), arrival.remedy(rate_hz))
    } else if arrival.share > 1.0 + MOST_EXCESS_SHARE {
        fault(observed, "the driver misstates its rate; try another --rate that `hopcast devices` lists")
    } else {
        ok(observed)
    }
}

const TOO_SHORT: &str = "it takes half a second or more";

fn clipping(figures: &CheckFigures) -> Judgement {
    let Some(share) = figures.clipped_share else { return unknown(TOO_SHORT) };
    let observed = format!("{:.2} % of the samples are at full scale", 100.0 * share);
    if share > CLIPPED_LIMIT.into() {
        fault(observed, "lower --gain by 10 dB, or move away from the strongest transmitter")
    } else {
        ok(observed)
    }
}

fn noise(figures: &CheckFigures) -> Judgement {
    let Some((dbfs, least_dbfs)) = figures.noise_dbfs.zip(figures.least_noise_dbfs) else { return unknown(TOO_SHORT) };
    let (observed, change_db) = (format!("{dbfs:.0} dBFS over the band"), least_dbfs + NOISE_MARGIN_DB - dbfs);
    let usual_dbfs = median(figures.channel_noise_dbfs.values().copied()).unwrap_or(dbfs);
    let noisy = figures.channel_noise_dbfs.iter().filter(|(_, dbfs)| **dbfs > usual_dbfs + NOISY_CHANNEL_DB);
    let noisy: Vec<_> = noisy.map(|(index, _)| index.to_string()).collect();
    if dbfs < least_dbfs - 2.0 * NOISE_MARGIN_DB {
        fault("the samples hardly change at all", "raise --gain by 30 dB, and check --antenna")
    } else if dbfs < least_dbfs {
        fault(format!("{observed}, which barely moves the converter"), format!("raise --gain by {change_db:.0} dB"))
    } else if dbfs > HIGH_NOISE_DBFS {
        fault(format!("{observed}, which leaves no room for signals"), "lower --gain by 20 dB")
    } else if !noisy.is_empty() {
        let observed = format!("{observed}, but far more on channel {}", noisy.join(", "));
        note(observed, "move the antenna away from Wi-Fi, and from USB 3 ports and cables")
    } else {
        ok(observed)
    }
}

fn is_mirrored(figures: &CheckFigures) -> bool {
    figures.good_packets_exchanged >= Some(LEAST_MIRRORED_PACKETS)
}

fn spectrum(figures: &CheckFigures, swap_iq: bool) -> Judgement {
    if is_mirrored(figures) {
        let remedy = if swap_iq { "leave out --swap-iq" } else { "give --swap-iq" };
        fault("mirrored: packets decode only with I and Q exchanged", remedy)
    } else if figures.good_packets > 0 {
        ok(format!("not mirrored: {} with a good CRC", count(figures.good_packets, "packet")))
    } else {
        unknown("no packet decodes")
    }
}

fn advertising(figures: &CheckFigures, tuning: Tuning) -> Judgement {
    const PLACE: &str =
        "check that a 2.4 GHz antenna is on the port in use, and put a phone or a beacon a metre from it";
    let is_in_band = !(tuning.channels() - ChannelSet::DATA).is_empty();
    let heard = count(figures.advertising_packets, "packet");
    match (figures.advertising_packets, figures.best_snr_db) {
        _ if is_mirrored(figures) => unknown("mend the spectrum first"),
        (0, _) if !is_in_band && figures.good_packets > 0 => unknown("the band holds no advertising channel"),
        (0, _) if !is_in_band => {
            fault("the band holds no advertising channel, and no other packet was heard", "check with --channel 38")
        }
        (0, _) if figures.good_packets > 0 => {
            note("none was heard, though other packets were", "put a phone or a beacon nearby")
        }
        (0, _) => fault("none was heard", PLACE),
        (_, Some(snr_db)) if snr_db < LEAST_BEST_SNR_DB => {
            note(format!("{heard}, but none above {snr_db:.0} dB of SNR"), PLACE)
        }
        _ => ok(format!("{heard} heard")),
    }
}

fn carrier(figures: &CheckFigures, tuning: Tuning) -> Judgement {
    let Some(offset_hz) = figures.carrier_offset_hz else { return unknown("it takes a good packet") };
    let (ppm, over) =
        (1e6 * f64::from(offset_hz) / tuning.center_hz(), count(figures.transmitters as u64, "transmitter"));
    let observed = format!("{:+.0} kHz ({ppm:+.0} ppm) off the channels' centres, over {over}", offset_hz / 1e3);
    match offset_hz.abs() > MOST_CARRIER_OFFSET_HZ {
        // One transmitter may itself be that far off.
        true if figures.transmitters == 1 => note(observed, STEADIER_CLOCK),
        true => fault(observed, STEADIER_CLOCK),
        false => ok(observed),
    }
}

fn clock(figures: &CheckFigures) -> Judgement {
    let Some(ppm) = figures.clock_ppm else {
        return unknown("it takes a connection, such as a moving Bluetooth LE mouse");
    };
    let observed =
        format!("the sample clock is {ppm:+.0} ppm against {}", count(figures.timed_links as u64, "connection"));
    if ppm.abs() > MOST_CLOCK_PPM { note(observed, STEADIER_CLOCK) } else { ok(observed) }
}

fn processor(figures: &CheckFigures) -> Judgement {
    let CheckFigures { load, cores, losses, .. } = figures;
    let (observed, share) = (format!("{load:.2} of {} in use", count(*cores as u64, "core")), load / *cores as f64);
    let remedy = "lower --rate, or stop other programs";
    if losses.unprocessed_samples > 0 {
        fault(format!("{observed}, and the receiver fell behind"), remedy)
    } else if figures.listened_s < LEAST_TIMED_S {
        unknown(TOO_SHORT)
    } else if share > FULL_LOAD {
        fault(observed, remedy)
    } else if let Some(backlog_s) = figures.longest_backlog_s.filter(|&backlog_s| backlog_s > LONG_BACKLOG_S) {
        note(format!("{observed}, but samples waited up to {}", span(backlog_s)), remedy)
    } else if share > TIGHT_LOAD {
        note(format!("{observed}, with little to spare"), remedy)
    } else {
        ok(observed)
    }
}

impl fmt::Display for CheckFinding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verdict = match self.verdict {
            Soundness::Ok => "ok",
            Soundness::Unknown => "?",
            Soundness::Note => "note",
            Soundness::Fault => "FAULT",
        };
        write!(f, "{verdict:<6}{:<13}{}", self.subject, self.observed)?;
        self.remedy.iter().try_for_each(|remedy| write!(f, "\n{:19}-> {remedy}", ""))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::live::arrival_rate::ArrivalRate;

    /// What is not in order once a sound set-up has had this `change`.
    fn remarks(change: fn(&mut CheckFigures)) -> String {
        let mut figures = CheckFigures {
            listened_s: 10.0,
            arrival_rate: Some(ArrivalRate { share: 1.0, is_short: false }),
            clipped_share: Some(0.0),
            noise_dbfs: Some(-30.0),
            least_noise_dbfs: Some(-42.0),
            channel_noise_dbfs: [(9, -43.0), (10, -43.0), (38, -43.0)].into(),
            good_packets: 100,
            advertising_packets: 50,
            best_snr_db: Some(30.0),
            transmitters: 3,
            carrier_offset_hz: Some(20e3),
            timed_links: 1,
            clock_ppm: Some(-8.0),
            load: 0.5,
            cores: 2,
            ..CheckFigures::default()
        };
        change(&mut figures);
        let findings = all(&figures, Tuning::new(20e6, 2427e6).unwrap(), false);
        let remarks = findings.iter().filter(|finding| finding.verdict != Soundness::Ok);
        remarks
            .map(|finding| {
                format!("{:?} {} {}\n", finding.verdict, finding.subject, finding.remedy.as_deref().unwrap_or_default())
            })
            .collect()
    }

    #[test]
    fn each_flaw_is_blamed_on_its_own_subject() {
        assert_eq!(remarks(|_| {}), "");
        for (remark, start) in [
            (remarks(|figures| figures.losses.uncounted = 1), "Fault samples"),
            (
                remarks(|figures| figures.arrival_rate = Some(ArrivalRate { share: 0.33, is_short: true })),
                "Fault rate use --rate 4M",
            ),
            (
                remarks(|figures| figures.arrival_rate = Some(ArrivalRate { share: 1.25, is_short: false })),
                "Fault rate the driver",
            ),
            (remarks(|figures| figures.clipped_share = Some(0.02)), "Fault clipping lower"),
            (remarks(|figures| figures.noise_dbfs = Some(-47.0)), "Fault noise raise --gain by 15 dB"),
            (remarks(|figures| figures.noise_dbfs = Some(-9.0)), "Fault noise lower"),
            (remarks(|figures| _ = figures.channel_noise_dbfs.insert(9, -25.0)), "Note noise move"),
            (remarks(|figures| figures.best_snr_db = Some(11.0)), "Note advertising check"),
            (remarks(|figures| figures.carrier_offset_hz = Some(-180e3)), "Fault carrier"),
            (remarks(|figures| figures.clock_ppm = Some(300.0)), "Note clock"),
            (remarks(|figures| figures.longest_backlog_s = Some(0.6)), "Note processor"),
            (remarks(|figures| (figures.load, figures.listened_s) = (9.0, 0.01)), "Unknown processor"),
            (remarks(|figures| figures.load = 1.4), "Note processor"),
            (remarks(|figures| figures.losses.unprocessed_samples = 1), "Fault processor"),
        ] {
            assert!(remark.starts_with(start) && remark.lines().count() == 1, "{remark}");
        }
    }
}
