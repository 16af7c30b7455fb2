//! What a broker will take: what it announces, and what its answers to probes reveal.
//!
//! A message that a broker refuses at QoS 0 gets no answer. So a few go at QoS 1, as probes: one a second on each branch
//! of the topic tree, and any that is larger than all that were accepted, since Mosquitto does not announce its
//! `message_size_limit`.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

/// The least time between two routine probes of one branch of topics. Judged.
const PROBE_PERIOD: Duration = Duration::from_secs(1);
/// Unanswered probes. Few, since the client library sends nothing more once the broker's Receive Maximum are out.
pub(super) const MOST_PROBES: usize = 8;
/// The most bytes of a PUBLISH beside topic and payload: fixed header 5, topic length 2, identifier 2, properties 6.
const PUBLISH_OVERHEAD: usize = 15;

/// From the broker's CONNACK.
#[derive(Clone, Copy)]
pub(super) struct BrokerOffer {
    pub max_packet_bytes: Option<u32>,
    pub retains: bool,
    /// Whether it takes QoS 1.
    pub acknowledges: bool,
}

impl Default for BrokerOffer {
    fn default() -> Self {
        Self { max_packet_bytes: None, retains: true, acknowledges: true }
    }
}

/// A broker's answer to a probe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ProbeAnswer {
    Accepted,
    Forbidden,
    OverQuota,
    /// Refused for its size, or for no stated reason, which is how Mosquitto refuses a size.
    Unexplained,
}

/// What an answer taught that was not known.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Lesson {
    Refused { branch: String, answer: ProbeAnswer },
    TooLarge { bytes: usize, is_first: bool },
    AcceptedAgain { branch: String },
}

#[derive(Default)]
struct Branch {
    probed: Option<Instant>,
    is_refused: bool,
}

#[derive(Default)]
pub(super) struct BrokerTerms {
    pub announced: BrokerOffer,
    /// In bytes of payload. An unannounced limit lies between these two.
    largest_accepted: Option<usize>,
    least_refused: Option<usize>,
    branches: BTreeMap<String, Branch>,
    /// The branch and payload bytes of each unanswered probe. A broker answers in order.
    probes: VecDeque<(String, usize)>,
}

/// A topic without its last level. Access lists seldom tell the topics of a branch apart.
fn branch_of(topic: &str) -> &str {
    topic.rsplit_once('/').map_or(topic, |(branch, _)| branch)
}

impl BrokerTerms {
    fn announced_room(&self, topic: &str) -> usize {
        let packet = self.announced.max_packet_bytes.map_or(usize::MAX, |bytes| bytes as usize);
        packet.saturating_sub(PUBLISH_OVERHEAD + topic.len())
    }

    /// The payload bytes to which a message on `topic` is best cut. A refusal can cost the connection, so each one halves
    /// the guess.
    pub fn room(&self, topic: &str) -> usize {
        let guess = self.least_refused.map(|refused| (refused / 2).max(self.largest_accepted.unwrap_or(0)));
        self.announced_room(topic).min(guess.unwrap_or(usize::MAX))
    }

    /// Whether a message that cannot be cut is worth trying.
    pub fn may_fit(&self, topic: &str, bytes: usize) -> bool {
        bytes <= self.announced_room(topic) && self.least_refused.is_none_or(|refused| bytes < refused)
    }

    pub fn is_refused(&self, topic: &str) -> bool {
        self.branches.get(branch_of(topic)).is_some_and(|branch| branch.is_refused)
    }

    /// Whether probes were answered, and none accepted.
    pub fn refuses_all(&self) -> bool {
        self.largest_accepted.is_none()
            && (self.least_refused.is_some() || self.branches.values().any(|b| b.is_refused))
    }

    pub fn awaits_answer(&self) -> bool {
        !self.probes.is_empty()
    }

    pub fn wants_probe(&self, topic: &str, bytes: usize, now: Instant) -> bool {
        let probed = self.branches.get(branch_of(topic)).and_then(|branch| branch.probed);
        let is_due = probed.is_none_or(|at| now >= at + PROBE_PERIOD);
        let is_largest = Some(bytes) > self.largest_accepted && !self.is_refused(topic);
        self.announced.acknowledges && self.probes.len() < MOST_PROBES && (is_due || is_largest)
    }

    pub fn note_probe(&mut self, topic: &str, bytes: usize, now: Instant) {
        let branch = branch_of(topic).to_owned();
        self.branches.entry(branch.clone()).or_default().probed = Some(now);
        self.probes.push_back((branch, bytes));
    }

    /// The oldest `count` probes went down with a connection.
    pub fn abandon_probes(&mut self, count: usize) {
        self.probes.drain(..count.min(self.probes.len()));
    }

    /// Takes the answer to the oldest probe.
    pub fn learn(&mut self, answer: ProbeAnswer) -> Option<Lesson> {
        let (branch, bytes) = self.probes.pop_front()?;
        if answer == ProbeAnswer::Unexplained && Some(bytes) > self.largest_accepted {
            let is_first = self.least_refused.is_none();
            self.least_refused = Some(bytes.min(self.least_refused.unwrap_or(bytes)));
            return Some(Lesson::TooLarge { bytes, is_first });
        }
        let is_refused = answer != ProbeAnswer::Accepted;
        if !is_refused {
            self.largest_accepted = self.largest_accepted.max(Some(bytes));
            self.least_refused = self.least_refused.filter(|&refused| refused > bytes);
        }
        let was_refused = std::mem::replace(&mut self.branches.get_mut(&branch)?.is_refused, is_refused);
        match (was_refused, is_refused) {
            (false, true) => Some(Lesson::Refused { branch, answer }),
            (true, false) => Some(Lesson::AcceptedAgain { branch }),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unannounced_limit_is_found_at_the_cost_of_a_few_messages() {
        let (mut terms, now, mut refused) = (BrokerTerms::default(), Instant::now(), 0);
        for wanted in [300, 20_000, 900, 30_000].repeat(20) {
            let bytes = terms.room("a/b").min(wanted);
            assert!(bytes <= 2_000 || terms.wants_probe("a/b", bytes, now), "a loss would go unseen");
            terms.note_probe("a/b", bytes, now);
            terms.learn(if bytes > 2_000 { ProbeAnswer::Unexplained } else { ProbeAnswer::Accepted });
            refused += usize::from(bytes > 2_000);
        }
        assert_eq!((terms.room("a/b"), refused, terms.is_refused("a/b")), (1_250, 4, false));
        assert!(terms.may_fit("a/b", 1_900) && !terms.may_fit("a/b", 2_500));
    }

    #[test]
    fn a_refusal_is_told_once_concerns_its_own_branch_and_can_end() {
        let (mut terms, start) = (BrokerTerms::default(), Instant::now());
        for topic in ["lost/1", "a/1", "b/1", "a/2", "a/3"] {
            terms.note_probe(topic, 100, start);
        }
        terms.abandon_probes(1);
        let answer = ProbeAnswer::Forbidden;
        assert_eq!(terms.learn(answer), Some(Lesson::Refused { branch: "a".into(), answer }));
        assert!(terms.refuses_all());
        assert_eq!([terms.learn(ProbeAnswer::Accepted), terms.learn(answer)], [None, None]);
        assert!(terms.is_refused("a/9") && !terms.is_refused("b/9") && !terms.refuses_all());
        assert!(!terms.wants_probe("a/9", 999, start) && terms.wants_probe("a/9", 1, start + PROBE_PERIOD));
        assert_eq!(terms.learn(ProbeAnswer::Accepted), Some(Lesson::AcceptedAgain { branch: "a".into() }));
    }
}
