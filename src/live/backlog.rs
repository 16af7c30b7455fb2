//! A lock-free queue of samples that drops rather than make its sender wait.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crossbeam::channel::{self, Receiver, Sender};
use crossbeam::queue::ArrayQueue;

use super::Stop;
use crate::input::arrival::Run;
use crate::samples::Samples;

/// Buffers kept for reuse. Those that a long backlog needed beyond these are freed again.
const SPARE_BUFFERS: usize = 16;
const PATIENT_POLL: Duration = Duration::from_micros(500);

/// How much a queue holds, and what happens beyond that.
#[derive(Clone, Copy, Debug)]
pub(super) enum Capacity {
    DropBeyond(Duration),
    /// For a file that is played as fast as it can be processed.
    WaitBeyond(Duration),
}

struct BacklogCounters {
    queued_ns: AtomicU64,
    spare: ArrayQueue<Samples>,
}

pub(super) struct Producer {
    runs: Sender<(Run, Samples)>,
    shared: Arc<BacklogCounters>,
    capacity: Capacity,
    stop: Stop,
    dropping: bool,
    /// A dropped run followed an uncounted loss, which the next to pass must tell of.
    owes_loss: bool,
}

pub(super) struct Consumer {
    runs: Receiver<(Run, Samples)>,
    shared: Arc<BacklogCounters>,
    stop: Stop,
}

pub(super) fn backlog(capacity: Capacity, stop: &Stop) -> (Producer, Consumer) {
    let (sender, receiver) = channel::unbounded();
    let shared = Arc::new(BacklogCounters { queued_ns: AtomicU64::new(0), spare: ArrayQueue::new(SPARE_BUFFERS) });
    let consumer = Consumer { runs: receiver, shared: shared.clone(), stop: stop.clone() };
    (Producer { runs: sender, shared, capacity, stop: stop.clone(), dropping: false, owes_loss: false }, consumer)
}

fn length_ns(run: &Run, samples: &Samples) -> u64 {
    run.placement.tuning.time_of(samples.len() as u64).as_nanos().unsigned_abs()
}

impl Producer {
    pub fn is_dropping(&self) -> bool {
        self.dropping
    }

    /// Queues the samples that `fill` puts in a spare buffer, unless there is no room.
    pub fn offer(&mut self, mut run: Run, fill: impl FnOnce(&mut Samples)) {
        self.owes_loss |= run.placement.after_uncounted_loss;
        self.dropping = !self.has_room();
        if !self.dropping {
            let mut samples = self.shared.spare.pop().unwrap_or_default();
            fill(&mut samples);
            run.placement.after_uncounted_loss = std::mem::take(&mut self.owes_loss);
            self.shared.queued_ns.fetch_add(length_ns(&run, &samples), Relaxed);
            if self.runs.send((run, samples)).is_err() {
                self.stop.request();
            }
        }
    }

    fn has_room(&self) -> bool {
        let queued = || self.shared.queued();
        match self.capacity {
            // Once full it drops until half empty, since one long gap costs fewer packets than many short ones.
            Capacity::DropBeyond(limit) => queued() <= if self.dropping { limit / 2 } else { limit },
            Capacity::WaitBeyond(limit) => {
                while queued() > limit && !self.stop.is_requested() {
                    std::thread::sleep(PATIENT_POLL);
                }
                true
            }
        }
    }
}

impl BacklogCounters {
    fn queued(&self) -> Duration {
        Duration::from_nanos(self.queued_ns.load(Relaxed))
    }
}

impl Consumer {
    /// Replaces `samples` with the next run, and keeps their allocation for reuse.
    pub fn take(&self, samples: &mut Samples) -> Option<Run> {
        let (run, next) = self.stop.receive(&self.runs)?;
        self.shared.queued_ns.fetch_sub(length_ns(&run, &next), Relaxed);
        self.shared.spare.force_push(std::mem::replace(samples, next));
        Some(run)
    }

    pub fn queued(&self) -> Duration {
        self.shared.queued()
    }
}

/// Replaces `to` with a part of `from`, reusing its allocation.
pub(super) fn copy_part(from: &Samples, part: Range<usize>, to: &mut Samples) {
    match (from, &mut *to) {
        (Samples::I8(from), Samples::I8(to)) => from[part].clone_into(to),
        (Samples::I16(from), Samples::I16(to)) => from[part].clone_into(to),
        (Samples::F32(from), Samples::F32(to)) => from[part].clone_into(to),
        (Samples::I8(from), _) => *to = Samples::I8(from[part].to_vec()),
        (Samples::I16(from), _) => *to = Samples::I16(from[part].to_vec()),
        (Samples::F32(from), _) => *to = Samples::F32(from[part].to_vec()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::arrival::HostInstant;
    use crate::samples::{Placement, Tuning};

    /// Offers millisecond number `index`, and tells whether it was taken.
    fn offer(producer: &mut Producer, index: u64, after_uncounted_loss: bool) -> bool {
        let tuning = Tuning::new(4e6, 2441e6).unwrap();
        let placement = Placement { tuning, first_sample: index * 4000, after_uncounted_loss };
        let run = Run { placement, arrival: HostInstant::now(), hardware: None };
        producer.offer(run, |samples| *samples = Samples::I8(vec![Default::default(); 4000]));
        !producer.is_dropping()
    }

    #[test]
    fn a_full_queue_drops_until_half_empty_and_still_tells_of_a_loss() {
        let (mut producer, consumer) = backlog(Capacity::DropBeyond(Duration::from_millis(4)), &Stop::default());
        let take = || consumer.take(&mut Samples::default()).unwrap().placement;
        assert_eq!((0..7).filter(|&index| offer(&mut producer, index, index == 5)).count(), 5);
        take();
        assert!(!offer(&mut producer, 7, false));
        (0..4).for_each(|_| assert!(!take().after_uncounted_loss));
        assert!(offer(&mut producer, 8, false));
        let next = take();
        assert_eq!((next.first_sample, next.after_uncounted_loss), (32_000, true));
    }
}
