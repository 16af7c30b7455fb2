//! A sensor's clock against the scene's.

use rand::Rng;
use rand_distr::StandardNormal;

use super::draw::Seed;
use crate::time::Time;

/// The random walk is built by halving a span of this many seconds, about twelve days.
const WALK_SPAN_S: f64 = (1 << 20) as f64;
/// Down to about 16 ms, below which it is a straight line.
const WALK_HALVINGS: u32 = 26;
/// The walk is taken never to stray further than this many standard deviations.
const WALK_DEVIATIONS: f64 = 8.0;

/// A jump in a sensor's time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct TimeJump {
    /// On the scene's clock.
    pub at: Time,
    /// Negative where that much of the air was lost, uncounted. Positive where time was added.
    pub size_s: f64,
}

/// The default is the scene's own clock.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct SensorClock {
    /// When the sensor starts, on the scene's clock.
    pub start: Time,
    /// What it reads then.
    pub origin: Time,
    /// How fast it runs.
    pub ppm: f64,
    /// The standard deviation that a random walk adds in one second.
    pub wander_s: f64,
    pub steps: Vec<TimeJump>,
}

impl SensorClock {
    /// Its seconds for one of the scene's.
    pub fn rate(&self) -> f64 {
        1.0 + self.ppm * 1e-6
    }

    /// What it reads at a moment of the scene, unless that moment was lost.
    pub fn read(&self, time: Time) -> Option<Time> {
        let mut elapsed_s = time.seconds_since(self.start);
        for step in self.steps.iter().filter(|step| step.at <= time) {
            if time.seconds_since(step.at) < -step.size_s {
                return None;
            }
            elapsed_s += step.size_s;
        }
        Some(self.origin.plus_seconds(elapsed_s * self.rate() + self.walk_s(elapsed_s)))
    }

    /// A moment of the scene at which it is sure not to have passed `reading`.
    pub(super) fn earliest(&self, reading: Time) -> Time {
        self.bound(reading, -1.0)
    }

    /// A moment of the scene by which it is sure to have passed `reading`.
    pub(super) fn latest(&self, reading: Time) -> Time {
        self.bound(reading, 1.0)
    }

    fn bound(&self, reading: Time, side: f64) -> Time {
        let elapsed_s = reading.seconds_since(self.origin);
        let stepped_s: f64 = self.steps.iter().map(|step| step.size_s.abs()).sum();
        let strayed_s = WALK_DEVIATIONS * self.wander_s * elapsed_s.sqrt();
        self.start.plus_seconds(elapsed_s / self.rate() + side * (stepped_s + strayed_s))
    }

    /// What tells this clock's random numbers from those of other clocks.
    pub(super) fn seed(&self) -> Seed {
        Seed::new(self.start.as_nanos() as u64).child(self.origin.as_nanos() as u64).child(self.ppm.to_bits())
    }

    /// Brownian motion by Lévy's construction, which needs no memory of earlier readings.
    fn walk_s(&self, elapsed_s: f64) -> f64 {
        if self.wander_s == 0.0 || elapsed_s <= 0.0 {
            return 0.0;
        }
        let seed = self.seed();
        let normal = |node: u64| seed.child(node).random().sample::<f64, _>(StandardNormal);
        let position = elapsed_s / WALK_SPAN_S;
        let tents = (0..WALK_HALVINGS).map(|depth| {
            let pieces = 1u64 << depth;
            let scaled = position * pieces as f64;
            let tent = 0.5 - (scaled.fract() - 0.5).abs();
            normal(pieces + scaled as u64) * tent / (pieces as f64).sqrt()
        });
        (normal(0) * position + tents.sum::<f64>()) * self.wander_s * WALK_SPAN_S.sqrt()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wander_grows_with_the_root_of_time() {
        let clock = SensorClock { wander_s: 50e-6, ..SensorClock::default() };
        for span_s in [0.5, 20.0] {
            let squares = (0..2000).map(|n| {
                let from_s = f64::from(n) * span_s;
                (clock.walk_s(from_s + span_s) - clock.walk_s(from_s)).powi(2)
            });
            let per_root_second = (squares.sum::<f64>() / 2000.0 / span_s).sqrt();
            assert!((per_root_second / 50e-6 - 1.0).abs() < 0.06, "{per_root_second} over {span_s} s");
        }
    }

    #[test]
    fn lost_time_is_unheard_and_makes_later_readings_early() {
        let step = TimeJump { at: Time::from_secs_f64(2.0), size_s: -0.25 };
        let clock =
            SensorClock { start: Time::from_secs_f64(1.0), ppm: 100.0, steps: vec![step], ..SensorClock::default() };
        let read = |seconds| clock.read(Time::from_secs_f64(seconds)).map(Time::as_nanos);
        assert_eq!([read(1.5), read(2.1), read(3.25)], [Some(500_050_000), None, Some(2_000_200_000)]);
    }
}
