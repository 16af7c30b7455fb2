//! The thread that reads the radio. It waits for nothing but the radio.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use crossbeam::channel::{self, Receiver, Sender};
use jiff::Timestamp;
use rustix::process::{getpriority_process, setpriority_process};

use super::Stop;
use super::arrival_rate::{ArrivalRate, ArrivalRateMeter};
use super::backlog::{Producer, copy_part};
use super::worker::Worker;
use crate::error::Result;
use crate::input::arrival::{Feed, Reading, Run};
use crate::output::stream::Losses;
use crate::output::table::span;
use crate::samples::Samples;
use crate::time::Time;

/// The niceness that the reader asks for: a USRP's buffers last for under 40 ms.
const PRIORITY: i32 = -10;

/// The reader's counts, for other threads to show.
#[derive(Default)]
struct LossCounters {
    gaps: AtomicU64,
    gap_samples: AtomicU64,
    uncounted: AtomicU64,
    undelivered_samples: AtomicU64,
    unprocessed_samples: AtomicU64,
    unrecorded_samples: AtomicU64,
    arrival_rate: Mutex<Option<ArrivalRate>>,
}

pub(super) struct FeedReader {
    pub feed: Box<dyn Feed>,
    /// A recording promises no rate of arrival.
    pub is_radio: bool,
    pub duration: Option<Duration>,
    pub to_receiver: Option<Producer>,
    pub to_recorder: Option<Producer>,
}

/// A reader at work.
pub(super) struct ReaderThread {
    worker: Worker,
    tally: Arc<LossCounters>,
    started: Receiver<Timestamp>,
    stop: Stop,
}

impl ReaderThread {
    /// Waits for the first samples, and dates time zero by them. `None` if none came.
    pub fn started(&self) -> Option<Timestamp> {
        self.stop.receive(&self.started)
    }

    pub fn losses(&self) -> Losses {
        let tally = &self.tally;
        Losses {
            gaps: tally.gaps.load(Relaxed),
            gap_samples: tally.gap_samples.load(Relaxed),
            uncounted: tally.uncounted.load(Relaxed),
            undelivered_samples: tally.undelivered_samples.load(Relaxed),
            unprocessed_samples: tally.unprocessed_samples.load(Relaxed),
            unrecorded_samples: tally.unrecorded_samples.load(Relaxed),
            ..Losses::default()
        }
    }

    pub fn arrival_rate(&self) -> Option<ArrivalRate> {
        *self.tally.arrival_rate.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn join(self) -> Result<()> {
        self.worker.join_or_leave()
    }
}

/// Warns of samples that keep failing to arrive, and counts them.
#[derive(Default)]
struct ShortfallWatch {
    meter: ArrivalRateMeter,
    /// The samples that came since the meter last spoke.
    arrived: usize,
    has_warned: bool,
}

impl ShortfallWatch {
    fn observe(&mut self, tally: &LossCounters, run: &Run, count: usize) {
        let rate_hz = run.placement.tuning.rate_hz();
        self.arrived += count;
        let Some(rate) = self.meter.observe(count as f64 / rate_hz, run.arrival) else { return };
        *tally.arrival_rate.lock().unwrap_or_else(PoisonError::into_inner) = Some(rate);
        let arrived = std::mem::take(&mut self.arrived) as f64;
        if rate.is_short {
            tally.undelivered_samples.fetch_add((arrived / rate.share - arrived) as u64, Relaxed);
            if !self.has_warned {
                log::warn!("{}; {}", rate.complaint(rate_hz), rate.remedy(rate_hz));
            }
        }
        self.has_warned = rate.is_short;
    }
}

impl FeedReader {
    pub fn start(self, stop: &Stop) -> Result<ReaderThread> {
        let (tally, (sender, started)) = (Arc::<LossCounters>::default(), channel::bounded(1));
        let shared = (tally.clone(), stop.clone());
        let worker = Worker::spawn("radio", stop, move || self.run(&shared.0, &sender, &shared.1))?;
        Ok(ReaderThread { worker, tally, started, stop: stop.clone() })
    }

    fn run(mut self, tally: &LossCounters, started: &Sender<Timestamp>, stop: &Stop) -> Result<()> {
        // On Linux this concerns the calling thread alone. Most users may not, and do without.
        getpriority_process(None).and_then(|now| setpriority_process(None, now.min(PRIORITY))).ok();
        let mut samples = Samples::default();
        let (mut expected, mut shortfall) = (None, ShortfallWatch::default());
        while !stop.is_requested() {
            let run = match self.feed.read(&mut samples)? {
                Reading::Run(run) => run,
                Reading::Waiting => continue,
                Reading::End => break,
            };
            let first = run.placement.first_sample;
            if expected.is_none() {
                started.try_send(run.date_of(Time::ZERO, samples.len())).ok();
            }
            Self::count_loss(tally, &run, first.saturating_sub(expected.unwrap_or(first)));
            expected = Some(first + samples.len() as u64);
            if self.is_radio {
                shortfall.observe(tally, &run, samples.len());
            }

            let last = self.duration.map(|duration| (duration.as_secs_f64() * run.placement.tuning.rate_hz()).round());
            let left = last.map_or(u64::MAX, |last| (last as u64).saturating_sub(first));
            if left <= samples.len() as u64 {
                let mut rest = Samples::default();
                copy_part(&samples, 0..left as usize, &mut rest);
                self.hand_on(tally, run, &mut rest);
                break;
            }
            self.hand_on(tally, run, &mut samples);
        }
        Ok(())
    }

    fn count_loss(tally: &LossCounters, run: &Run, skipped: u64) {
        let time_s = run.time_at(0).as_secs_f64();
        if run.placement.after_uncounted_loss {
            tally.uncounted.fetch_add(1, Relaxed);
            log::warn!("an unknown number of samples was lost before {time_s:.3} s");
        } else if skipped > 0 {
            tally.gaps.fetch_add(1, Relaxed);
            tally.gap_samples.fetch_add(skipped, Relaxed);
            let length = span(skipped as f64 / run.placement.tuning.rate_hz());
            log::warn!("{skipped} samples ({length}) were lost before {time_s:.3} s");
        }
    }

    fn hand_on(&mut self, tally: &LossCounters, run: Run, samples: &mut Samples) {
        let count = samples.len();
        let offer = |queue: &mut Producer, fill: &mut dyn FnMut(&mut Samples), dropped: &AtomicU64, laggard| {
            let was_dropping = queue.is_dropping();
            queue.offer(run, fill);
            if queue.is_dropping() {
                dropped.fetch_add(count as u64, Relaxed);
                if !was_dropping {
                    let time_s = run.time_at(0).as_secs_f64();
                    log::warn!("{laggard} cannot keep up, and skips samples from {time_s:.3} s; try a lower --rate");
                }
            }
        };
        if count == 0 {
            return;
        }
        if let Some(queue) = &mut self.to_recorder {
            offer(queue, &mut |spare| copy_part(samples, 0..count, spare), &tally.unrecorded_samples, "the disk");
        }
        if let Some(queue) = &mut self.to_receiver {
            offer(queue, &mut |spare| std::mem::swap(samples, spare), &tally.unprocessed_samples, "the receiver");
        }
    }
}
