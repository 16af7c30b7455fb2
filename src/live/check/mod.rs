//! Listening for some seconds, to tell whether a set-up is sound.

mod findings;
mod listening;

use std::fmt;
use std::time::Duration;

use serde::Serialize;

use self::findings::{CheckFinding, Soundness};
use self::listening::{CheckFigures, listen};
use super::{LiveSource, Stop};
use crate::ble::ChannelSet;
use crate::error::Result;
use crate::input::radio::Settings;

const VERSION: u32 = 1;

/// What a check found. It names no device, radio or file, and holds no payload, so it can be made public.
#[derive(Serialize)]
pub(crate) struct CheckReport {
    version: u32,
    /// Whether no finding is a fault.
    sound: bool,
    /// The version and features of this build, and the system that it runs on.
    program: String,
    /// The radio's driver and model, or the recording's format.
    source: String,
    radio: Option<Settings>,
    rate_hz: f64,
    center_hz: f64,
    channels: ChannelSet,
    figures: CheckFigures,
    findings: Vec<CheckFinding>,
}

pub(crate) struct CheckPlan {
    pub duration: Duration,
    pub buffer: Duration,
    /// Whether the user asked for I and Q to be exchanged.
    pub swap_iq: bool,
    pub program: String,
}

/// `open` gives the source anew, with I and Q exchanged or not. If nothing decodes, it is tried the other way.
pub(crate) fn check(
    source: LiveSource,
    open: &dyn Fn(bool) -> Result<LiveSource>,
    plan: CheckPlan,
    stop: &Stop,
) -> Result<CheckReport> {
    let (kind, radio) = match &source {
        LiveSource::Radio(radio) => (radio.settings.model.clone(), Some(radio.settings.clone())),
        LiveSource::Recording { input, .. } => (input.description.format.clone(), None),
    };
    let (tuning, mut figures) = listen(source, plan.duration, plan.buffer, stop)?;
    if figures.good_packets == 0 && !stop.is_requested() {
        log::info!("nothing decodes; listening again with I and Q exchanged");
        match open(!plan.swap_iq).and_then(|source| listen(source, plan.duration, plan.buffer, stop)) {
            Ok((_, exchanged)) => figures.good_packets_exchanged = Some(exchanged.good_packets),
            Err(error) => log::warn!("{error}"),
        }
    }
    let findings = findings::all(&figures, tuning, plan.swap_iq);
    Ok(CheckReport {
        version: VERSION,
        sound: findings.iter().all(|finding| finding.verdict != Soundness::Fault),
        program: plan.program,
        source: kind,
        radio,
        rate_hz: tuning.rate_hz(),
        center_hz: tuning.center_hz(),
        channels: tuning.channels(),
        figures,
        findings,
    })
}

impl fmt::Display for CheckReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.program)?;
        write!(f, "{}, {} MS/s about {} MHz", self.source, self.rate_hz / 1e6, self.center_hz / 1e6)?;
        self.radio.iter().try_for_each(|radio| write!(f, ", {radio}"))?;
        writeln!(f, "\n")?;
        self.findings.iter().try_for_each(|finding| writeln!(f, "{finding}"))?;
        let has_unknown = self.findings.iter().any(|finding| finding.verdict == Soundness::Unknown);
        let faults = self.findings.iter().filter(|finding| finding.verdict == Soundness::Fault);
        match faults.map(|finding| finding.subject).collect::<Vec<_>>().join(", ") {
            subjects if subjects.is_empty() && has_unknown => {
                writeln!(f, "\nThe set-up is sound, as far as it could be measured.")
            }
            subjects if subjects.is_empty() => writeln!(f, "\nThe set-up is sound."),
            subjects => writeln!(f, "\nThe set-up is not sound: see {subjects}."),
        }
    }
}
