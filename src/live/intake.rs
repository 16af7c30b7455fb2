//! The receiver's end of the queue from the reader.

use std::time::Duration;

use crossbeam::channel::Sender;

use super::backlog::Consumer;
use super::meter::{Measurement, Meter};
use crate::error::Result;
use crate::input::arrival::HostInstant;
use crate::samples::{Placement, SampleSource, Samples};
use crate::time::Time;

/// What is known of a stretch of input before its packets are.
pub(super) struct Delivery {
    pub end: Time,
    pub arrival: HostInstant,
    /// The radio's clock at `end`.
    pub hardware: Option<Time>,
    pub after_uncounted_loss: bool,
    pub backlog: Duration,
    pub measurement: Option<Measurement>,
}

impl Delivery {
    /// Packets up to `end` that were just read from a file.
    pub fn of_packets(end: Time) -> Self {
        let (arrival, backlog) = (HostInstant::now(), Duration::ZERO);
        Self { end, arrival, hardware: None, after_uncounted_loss: false, backlog, measurement: None }
    }
}

pub(super) struct Intake {
    pub queue: Consumer,
    pub meter: Meter,
    pub deliveries: Sender<Delivery>,
}

impl SampleSource for Intake {
    fn read(&mut self, samples: &mut Samples) -> Result<Option<Placement>> {
        let Some(run) = self.queue.take(samples) else { return Ok(None) };
        let end = run.time_at(samples.len());
        let delivery = Delivery {
            end,
            arrival: run.arrival,
            hardware: run.hardware.map(|first| first.plus_seconds(end.seconds_since(run.time_at(0)))),
            after_uncounted_loss: run.placement.after_uncounted_loss,
            backlog: self.queue.queued(),
            measurement: self.meter.observe(&run, samples),
        };
        Ok(self.deliveries.send(delivery).is_ok().then_some(run.placement))
    }
}
