//! From envelopes to bursts: all the energy that no BLE packet explains.
//!
//! ```text
//! envelopes ─▶ patches ─▶ without packets and ghosts ─▶ classify, from 50 µs of samples ─▶ merge with the packets
//! ```
//!
//! It runs beside the sequencer and changes nothing that the sequencer decides, so the packets are the same with it
//! and without.

mod classify;
mod ghosts;
mod merge;
mod pieces;
mod stretch;

use merge::BurstMerger;
use stretch::StretchBursts;

use super::batch::{SampleSpan, StageBatch};
use super::sequencer::Sequencer;
use super::{ObservationSink, Pace};
use crate::error::Result;
use crate::time::Time;

/// What a receiver reports.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Hearing {
    /// BLE packets alone.
    #[default]
    Packets,
    /// Bursts too.
    Everything,
}

/// The last stage: the sequencer, with the bursts merged into its stream if they are wanted.
pub(super) struct ReportStage {
    sequencer: Sequencer,
    merger: Option<BurstMerger>,
    stretch: Option<StretchBursts>,
}

impl ReportStage {
    pub fn new(pace: Pace, hearing: Hearing) -> Self {
        let merger = (hearing == Hearing::Everything).then(BurstMerger::default);
        Self { sequencer: Sequencer::new(pace), merger, stretch: None }
    }

    pub fn run(&mut self, span: SampleSpan, batch: &mut StageBatch, sink: ObservationSink) -> Result<()> {
        let Some(merger) = &mut self.merger else { return self.sequencer.run(span, batch, sink) };
        let stretch = self.stretch.get_or_insert_with(|| StretchBursts::new(&span.band));
        let complete_until = stretch.run(&span, batch, |burst| merger.add_burst(burst));
        self.stretch.take_if(|_| span.ends_stretch);
        self.sequencer.run(span, batch, &mut |observation| merger.add(observation))?;
        merger.release(complete_until, sink)
    }

    pub fn finish(self, sink: ObservationSink) -> Result<()> {
        let Some(mut merger) = self.merger else { return self.sequencer.finish(sink) };
        self.sequencer.finish(&mut |observation| merger.add(observation))?;
        merger.release(Time::MAX, sink)
    }
}
