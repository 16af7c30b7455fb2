//! All the stages on the caller's thread.

use std::collections::VecDeque;
use std::fmt;

use num_complex::Complex;

use super::batch::StageBatch;
use super::bursts::{Hearing, ReportStage};
use super::channelize::ChannelizeStage;
use super::decoder::DecodeStage;
use super::detection::DetectStage;
use super::segmenter::Segmenter;
use super::{ObservationSink, Pace};
use crate::error::Result;
use crate::observation::Observation;
use crate::samples::{Placement, Samples, Tuning};

/// A long slice is taken in pieces, so that no copy of all of it is made.
const LONGEST_RUN: usize = 1 << 17;

pub(super) struct InlineStages {
    segmenter: Segmenter,
    channelize: ChannelizeStage,
    detection: DetectStage,
    decoder: DecodeStage,
    report: ReportStage,
    batches: VecDeque<StageBatch>,
}

impl InlineStages {
    pub fn new(pace: Pace, hearing: Hearing) -> Self {
        Self {
            segmenter: Segmenter::new(pace),
            channelize: ChannelizeStage::default(),
            detection: DetectStage::default(),
            decoder: DecodeStage::default(),
            report: ReportStage::new(pace, hearing),
            batches: StageBatch::circulation(),
        }
    }

    pub fn push(&mut self, samples: &mut Samples, placement: Placement, sink: ObservationSink) -> Result<()> {
        self.segmenter.push(samples, placement);
        self.work(sink)
    }

    pub fn finish(mut self, sink: ObservationSink) -> Result<()> {
        self.segmenter.finish();
        self.work(sink)?;
        self.report.finish(sink)
    }

    fn work(&mut self, sink: ObservationSink) -> Result<()> {
        while let Some(span) = self.segmenter.pop() {
            let batch = &mut self.batches[0];
            self.channelize.run(&span, batch);
            self.detection.run(&span, batch);
            self.decoder.run(&span, batch);
            self.report.run(span, batch, sink)?;
            self.batches.rotate_left(1);
        }
        Ok(())
    }
}

/// The type of I and of Q that a [`Receiver`] takes: `i8`, `i16` or `f32`.
pub trait SamplePart: sealed::Sealed {}

mod sealed {
    use super::{Complex, Samples};

    pub struct SampleBuffer(pub(super) Samples);

    pub trait Sealed: Sized {
        fn copy(samples: &[Complex<Self>], buffer: &mut SampleBuffer);
    }
}

macro_rules! sample_part {
    ($type:ty, $variant:ident) => {
        impl SamplePart for $type {}

        impl sealed::Sealed for $type {
            fn copy(samples: &[Complex<Self>], buffer: &mut sealed::SampleBuffer) {
                match &mut buffer.0 {
                    Samples::$variant(held) => samples.clone_into(held),
                    other => *other = Samples::$variant(samples.to_vec()),
                }
            }
        }
    };
}

sample_part!(i8, I8);
sample_part!(i16, I16);
sample_part!(f32, F32);

/// Finds the packets of every PHY on every channel in a stream of samples, on the caller's thread.
///
/// Packets come out about 1 ms of samples after they end, from the one that confirms their address
/// on. `hopcast::Capture` reads a file on all cores, and also reports the earlier ones.
///
/// ```
/// use hopcast_core::{Complex, Observation, Receiver, Time, Tuning};
///
/// let mut receiver = Receiver::new(Tuning::new(4e6, 2450e6)?);
/// let mut observations = receiver.push(&[Complex::new(0_i8, 0); 4000]);
/// observations.extend(receiver.finish());
/// assert_eq!(observations.last(), Some(&Observation::Elapsed(Time::from_nanos(1_000_000))));
/// # Ok::<(), hopcast_core::Error>(())
/// ```
pub struct Receiver {
    stages: InlineStages,
    next: Placement,
    buffer: sealed::SampleBuffer,
}

impl Receiver {
    /// A receiver whose first sample is at time zero.
    pub fn new(tuning: Tuning) -> Self {
        Self::hearing(tuning, Hearing::Packets)
    }

    /// One that also reports all other energy, as [`Burst`](crate::Burst)s. A packet then waits for any burst that
    /// started before it to end, which takes 12 ms at most.
    pub fn with_bursts(tuning: Tuning) -> Self {
        Self::hearing(tuning, Hearing::Everything)
    }

    fn hearing(tuning: Tuning, hearing: Hearing) -> Self {
        let next = Placement { tuning, first_sample: 0, after_uncounted_loss: false };
        Self { stages: InlineStages::new(Pace::Live, hearing), next, buffer: sealed::SampleBuffer(Samples::default()) }
    }

    /// Takes the next samples, and gives what they complete, in order of time.
    #[must_use]
    pub fn push<T: SamplePart>(&mut self, samples: &[Complex<T>]) -> Vec<Observation> {
        collect(|sink| {
            samples.chunks(LONGEST_RUN).try_for_each(|run| {
                T::copy(run, &mut self.buffer);
                let placement = self.next;
                self.next.first_sample = placement.first_sample.saturating_add(run.len() as u64);
                self.next.after_uncounted_loss = false;
                self.stages.push(&mut self.buffer.0, placement, sink)
            })
        })
    }

    /// Says that samples were lost before the next ones, and how many if that is known.
    pub fn skip(&mut self, samples: Option<u64>) {
        self.next.first_sample = self.next.first_sample.saturating_add(samples.unwrap_or(0));
        self.next.after_uncounted_loss |= samples.is_none();
    }

    /// Ends the stream, and gives what was still to come.
    #[must_use]
    pub fn finish(self) -> Vec<Observation> {
        collect(|sink| self.stages.finish(sink))
    }
}

fn collect(run: impl FnOnce(ObservationSink) -> Result<()>) -> Vec<Observation> {
    let mut observations = Vec::new();
    let outcome = run(&mut |observation| {
        observations.push(observation);
        Ok(())
    });
    debug_assert!(outcome.is_ok(), "only the sink can fail");
    observations
}

impl fmt::Debug for Receiver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver").field("tuning", &self.next.tuning).finish_non_exhaustive()
    }
}
