//! How often the equaliser may be tried.

use std::ops::RangeInclusive;

/// Failures that a second of samples allows, those that each success allows, and the most that can be owed or saved.
/// A failure costs about 0.5 ms, so hopeless bursts take 2 % of a core at most. By judgement.
const FAILURES_PER_S: f32 = 20.0;
const FAILURES_PER_SUCCESS: f32 = 3.0;
const BALANCE: RangeInclusive<f32> = -0.5..=20.0;

/// A token bucket for the equaliser. Collisions and other radios can look like echoes, and must not use up the time.
pub(super) struct EqualizerBudget {
    balance: f32,
}

impl Default for EqualizerBudget {
    /// One failure at the start must not silence a room in which every packet needs the equaliser.
    fn default() -> Self {
        Self { balance: 1.0 }
    }
}

impl EqualizerBudget {
    pub fn pass(&mut self, seconds: f64) {
        self.balance = (self.balance + FAILURES_PER_S * seconds as f32).min(*BALANCE.end());
    }

    pub fn allows(&self) -> bool {
        self.balance > *BALANCE.start()
    }

    pub fn count(&mut self, has_succeeded: bool) {
        self.balance += if has_succeeded { FAILURES_PER_SUCCESS } else { -1.0 };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The attempts that are allowed in ten seconds, of one each millisecond.
    fn attempts(succeeds: impl Fn(usize) -> bool) -> usize {
        let (mut budget, mut attempts) = (EqualizerBudget::default(), 0);
        for _ in 0..10_000 {
            budget.pass(1e-3);
            if budget.allows() {
                budget.count(succeeds(attempts));
                attempts += 1;
            }
        }
        attempts
    }

    #[test]
    fn twenty_failures_a_second_are_allowed_and_three_for_each_success() {
        assert!((200..=202).contains(&attempts(|_| false)));
        assert_eq!(attempts(|attempt| attempt % 4 == 1), 10_000);
        assert!(attempts(|attempt| attempt % 5 == 1) < 2000);
    }
}
