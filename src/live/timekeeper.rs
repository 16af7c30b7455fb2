//! The mapping to the host's and the radio's clock that consumers were last told.

use std::collections::VecDeque;
use std::time::Duration;

use super::intake::Delivery;
use crate::input::arrival::{ClockMapping, HostClock};
use crate::time::Time;

/// Judged: clocks 100 ppm apart part by 25 µs in this time.
const TELL_EVERY: Duration = Duration::from_millis(250);

#[derive(Default)]
pub(super) struct Timekeeper {
    clock: HostClock,
    /// Input that has arrived, and that the tracker has not reached. A loss in it must not yet move the mapping.
    ahead: VecDeque<Delivery>,
    reached: Option<Time>,
    hardware: Option<Time>,
    told: Option<ClockMapping>,
    due: Option<Time>,
    /// The mapping was begun anew at a signalled loss, so the step that measures that loss is no news.
    expects_step: bool,
}

impl Timekeeper {
    pub fn expect(&mut self, delivery: Delivery) {
        self.ahead.push_back(delivery);
    }

    /// The connections have shown a step in sample time.
    pub fn note_step(&mut self) {
        if !std::mem::take(&mut self.expects_step) {
            self.restart();
        }
    }

    /// The tracker has reached `now`. Gives a new mapping when one is due.
    pub fn advance(&mut self, now: Time) -> Option<ClockMapping> {
        while self.reached < Some(now)
            && let Some(delivery) = self.ahead.pop_front()
        {
            if delivery.after_uncounted_loss {
                self.expects_step = true;
                self.restart();
            }
            self.clock.observe(delivery.end, delivery.arrival);
            (self.reached, self.hardware) = (Some(delivery.end), delivery.hardware);
        }
        if self.due > Some(now) {
            return None;
        }
        self.told = Some(ClockMapping { hardware: self.hardware, ..self.clock.mapping()? });
        self.due = Some(now + TELL_EVERY);
        self.told
    }

    pub fn mapping(&self) -> Option<&ClockMapping> {
        self.told.as_ref()
    }

    fn restart(&mut self) {
        self.clock.restart();
        (self.told, self.due) = (None, None);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::arrival::HostInstant;

    #[test]
    fn a_loss_moves_the_mapping_once_the_tracker_has_reached_it() {
        let (mut keeper, start) = (Timekeeper::default(), HostInstant::now());
        for (end_s, host_s, after_uncounted_loss) in [(1.0, 1.0, false), (1.1, 1.6, true)] {
            let plain = Delivery::of_packets(Time::from_secs_f64(end_s));
            keeper.expect(Delivery { arrival: start.plus_seconds(host_s), after_uncounted_loss, ..plain });
        }
        let mut offset_ms = |now_s| {
            let mapping = keeper.advance(Time::from_secs_f64(now_s)).unwrap();
            ((mapping.monotonic.seconds_since(start) - mapping.time.as_secs_f64()) * 1e3).round()
        };
        assert_eq!([offset_ms(0.99), offset_ms(1.01)], [0.0, 500.0]);
    }
}
