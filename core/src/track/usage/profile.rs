//! Which events a link uses, as a Beta-Bernoulli model averaged over periods, with one change point.
//!
//! ```text
//! heard(event) ~ Bernoulli(θ[event mod M])        θ[·] ~ Beta(a, b)        M = 1 … 32, or the subrate factor
//! ```
//!
//! The links of one central run on one clock, so their collisions recur after a fixed number of events. The
//! phases at which a link loses show as a low `θ`, and the rival need not be heard at all. Subrating is the case
//! of one phase that is always used. It assumes that the outcomes since the last change are exchangeable.

use super::Subrating;
use crate::track::tuning::{
    ALWAYS_USED, ANY_PHASE, CONTINUATION_RUN, CONTINUED_PHASE, LEAST_PERIOD_WEIGHT, LEAST_UNUSED_OUTCOMES, MAX_PERIOD,
    NEVER_USED, SUBRATING_ODDS, UNUSED_PHASE, USAGE_HAZARD, USED_PHASE,
};

/// An event that was foretold on a channel listened to.
#[derive(Clone, Copy, Debug)]
pub(super) struct ForecastOutcome {
    pub event: i64,
    pub was_heard: bool,
}

/// One period, with `(a, b)` for each phase.
#[derive(Clone, Debug)]
struct PeriodicUsage {
    weight: f64,
    phases: Vec<(f64, f64)>,
}

impl PeriodicUsage {
    fn share(&self, event: i64) -> f64 {
        let (heard, missed) = self.phases[event.rem_euclid(self.phases.len() as i64) as usize];
        heard / (heard + missed)
    }

    fn subrating(&self, factor: usize) -> Option<Subrating> {
        let folded = |phase: usize| {
            let counts = self.phases.iter().skip(phase % factor).step_by(factor);
            let (heard, missed) =
                counts.fold((0.0, 0.0), |sum, count| (sum.0 + count.0.floor(), sum.1 + count.1.floor()));
            (heard / (heard + missed), heard + missed)
        };
        let is_unused = |phase: usize| folded(phase).0 < NEVER_USED;
        let base = (0..factor).find(|&phase| folded(phase).0 > ALWAYS_USED && is_unused(phase + factor - 1))?;
        let mut rest = (base + 1..base + factor).skip_while(|&phase| !is_unused(phase));
        let is_shown = rest.clone().map(|phase| folded(phase).1).sum::<f64>() >= LEAST_UNUSED_OUTCOMES;
        (is_shown && rest.all(is_unused)).then(|| Subrating::new(factor as u16, base as i64))
    }

    /// Takes an outcome, and multiplies the weight by its predicted probability.
    fn learn(&mut self, outcome: &ForecastOutcome) {
        let phase = outcome.event.rem_euclid(self.phases.len() as i64) as usize;
        let (heard, missed) = &mut self.phases[phase];
        let (total, count) = (*heard + *missed, if outcome.was_heard { heard } else { missed });
        self.weight *= *count / total;
        *count += 1.0;
    }
}

#[derive(Debug)]
pub(super) struct UsageProfile {
    /// Likeliest first, with weights that add up to 1.
    periods: Vec<PeriodicUsage>,
    /// The odds that the usage has changed, and the index of an outcome that the change was probably not before.
    pub start: usize,
    pub change_odds: f64,
}

impl UsageProfile {
    /// Of at most a few hundred `outcomes`, oldest first; more would underflow.
    pub fn fit(outcomes: &[ForecastOutcome], subrating: Subrating) -> Self {
        // A change leaves nothing of the subrating, unless only its phases are scored.
        let is_long = subrating.factor() > Some(MAX_PERIOD);
        let (before, after) = (priors(subrating), priors(if is_long { subrating } else { Subrating::EVERY_EVENT }));
        let (older, newer) = (evidence(&before, outcomes.iter()), evidence(&after, outcomes.iter().rev()));
        let count = outcomes.len();
        // Continuation events come in runs, each of which says no more than one outcome.
        let power = if subrating.continuation > Some(0) { 1.0 / CONTINUATION_RUN } else { 1.0 };
        let odds = |start: usize| USAGE_HAZARD * (older[start] * newer[count - start] / older[count]).powf(power);
        let cumulative: Vec<f64> = (1..count)
            .scan(0.0, |sum, start| {
                *sum += odds(start);
                Some(*sum)
            })
            .collect();
        let change_odds = cumulative.last().copied().unwrap_or(0.0);
        // Three quantiles stand for the posterior of the change point.
        let starts =
            [1.0, 3.0, 5.0].map(|sixths| 1 + cumulative.partition_point(|&sum| sum < change_odds * sixths / 6.0));
        let segments = starts.map(|start| (start, change_odds / 3.0)).into_iter().chain([(0, 1.0)]);

        let mut periods = Vec::new();
        for (start, weight) in segments.map(|(start, odds)| (start, odds / (1.0 + change_odds))) {
            if weight < LEAST_PERIOD_WEIGHT {
                continue;
            }
            let (priors, evidence) = if start == 0 { (&before, older[count]) } else { (&after, newer[count - start]) };
            for mut period in priors.iter().cloned() {
                outcomes[start..].iter().for_each(|outcome| period.learn(outcome));
                period.weight *= weight / evidence;
                periods.push(period);
            }
        }
        periods.sort_by(|a, b| b.weight.total_cmp(&a.weight));
        let least = LEAST_PERIOD_WEIGHT * periods[0].weight;
        periods.retain(|period| period.weight >= least);
        Self { periods: normalised(periods), start: starts[0], change_odds }
    }

    /// Of a link that is heard in this share of its events, whatever their phase.
    pub fn uniform(share: f64) -> Self {
        let periods = vec![PeriodicUsage { weight: 1.0, phases: vec![(share, 1.0 - share)] }];
        Self { periods, start: 0, change_odds: 0.0 }
    }

    /// The probability that this event is heard, if its channel is listened to.
    pub fn heard_share(&self, event: i64) -> f64 {
        self.periods.iter().map(|period| period.weight * period.share(event)).sum()
    }

    /// The share heard of all events.
    pub fn mean_share(&self) -> f64 {
        let mean = |period: &PeriodicUsage| {
            (0..period.phases.len() as i64).map(|event| period.share(event)).sum::<f64>() / period.phases.len() as f64
        };
        self.periods.iter().map(|period| period.weight * mean(period)).sum()
    }

    /// The subrating that it clearly shows: one phase always used, a few that follow it at times, and the rest never.
    pub fn subrating(&self) -> Option<Subrating> {
        let period = self.periods.first().filter(|_| self.change_odds < 1.0)?;
        let of_period = self.periods.iter().filter(|other| other.phases.len().is_multiple_of(period.phases.len()));
        if of_period.map(|other| other.weight).sum::<f64>() < 0.9 {
            return None;
        }
        // Data that come regularly make the period a multiple of the factor.
        let factors = (2..=period.phases.len()).filter(|&factor| period.phases.len().is_multiple_of(factor));
        factors.into_iter().find_map(|factor| period.subrating(factor))
    }
}

fn priors(subrating: Subrating) -> Vec<PeriodicUsage> {
    let uniform = |weight: f64, period: u16, phase| PeriodicUsage { weight, phases: vec![phase; period.into()] };
    let mut priors = vec![uniform(0.2, 1, USED_PHASE), uniform(0.2, 1, ANY_PHASE)];
    priors.extend((2..=MAX_PERIOD).map(|period| uniform(0.6 / f64::from(MAX_PERIOD - 1), period, ANY_PHASE)));
    if let Some(factor) = subrating.factor() {
        let phase = |event: i64| match subrating.phase(event) {
            0 => USED_PHASE,
            phase if phase <= subrating.continuation.map_or(0, i64::from) => ANY_PHASE,
            _ if subrating.continuation > Some(0) => CONTINUED_PHASE,
            _ => UNUSED_PHASE,
        };
        // Only some phases of a long cycle are scored, which would mislead the other periods.
        priors.retain(|_| factor <= MAX_PERIOD);
        priors.push(PeriodicUsage { weight: SUBRATING_ODDS, phases: (0..factor.into()).map(phase).collect() });
    }
    normalised(priors)
}

fn normalised(mut periods: Vec<PeriodicUsage>) -> Vec<PeriodicUsage> {
    let total: f64 = periods.iter().map(|period| period.weight).sum();
    periods.iter_mut().for_each(|period| period.weight /= total);
    periods
}

/// The marginal likelihood of the first none, one, two… outcomes.
fn evidence<'a>(
    priors: &[PeriodicUsage],
    outcomes: impl ExactSizeIterator<Item = &'a ForecastOutcome> + Clone,
) -> Vec<f64> {
    let mut evidence = vec![0.0; outcomes.len() + 1];
    evidence[0] = 1.0;
    for mut period in priors.iter().cloned() {
        for (total, outcome) in evidence[1..].iter_mut().zip(outcomes.clone()) {
            period.learn(outcome);
            *total += period.weight;
        }
    }
    evidence
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Every third event is scored, as if the others fell on channels that are not listened to.
    fn fit(events: i64, is_used: impl Fn(i64) -> bool) -> UsageProfile {
        let scored = (0..events).filter(|event| (event * event + event / 7) % 3 == 0);
        let outcomes: Vec<_> = scored.map(|event| ForecastOutcome { event, was_heard: is_used(event) }).collect();
        UsageProfile::fit(&outcomes, Subrating::EVERY_EVENT)
    }

    #[test]
    fn finds_the_events_that_a_rival_wins() {
        let profile = fit(600, |event| ![2, 5].contains(&(event % 9)));
        for event in 600..609 {
            let error = profile.heard_share(event) - f64::from(![2, 5].contains(&(event % 9)));
            assert!(error.abs() < 0.05, "{event}: {error}");
        }
        assert_eq!(profile.subrating(), None);
    }

    #[test]
    fn forgets_what_came_before_a_change_and_recognises_subrating() {
        let profile = fit(900, |event| event < 500 || event % 5 == 3 || event % 15 == 4);
        assert!(profile.change_odds > 1e6 && profile.heard_share(900) < 0.1, "{profile:?}");
        let profile = fit(400, |event| event % 5 == 3 || event % 5 == 4 && event % 77 < 30);
        assert_eq!(profile.subrating(), Some(Subrating::new(5, 3)));
    }
}
