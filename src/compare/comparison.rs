//! The whole answer, in the form that `compare --json` prints.

use serde::Serialize;

use super::agreement::Agreement;
use super::matching::Matching;
use super::parameters::{self, LinkParameters};
use super::refutation::refutes;
use super::regularity::{Noisier, Regularity};
use super::side::Side;
use crate::alignment::{Basis, ClockAlignment, ClockMap, Drift, RatePrior, Tie, Unaligned, align};
use crate::ble::ChannelSet;
use crate::time::Time;

/// So many packets heard by both tie the clocks better than event counters do.
const PAIRS_THAT_TIE: usize = 8;

#[derive(Debug, Serialize)]
pub(crate) struct Comparison {
    pub a: SideSummary,
    pub b: SideSummary,
    /// Why there is no `agreement`.
    pub unaligned: Option<Unaligned>,
    pub agreement: Option<Agreement>,
    pub noisier: Option<Noisier>,
    pub connections: Vec<LinkParameters>,
}

#[derive(Debug, Serialize)]
pub(crate) struct SideSummary {
    pub input: String,
    pub start_s: Time,
    pub end_s: Time,
    pub channels: ChannelSet,
    pub packets: usize,
    #[serde(flatten)]
    pub regularity: Regularity,
}

impl SideSummary {
    fn new(side: &Side) -> Self {
        Self {
            input: side.name.clone(),
            start_s: side.coverage.start(),
            end_s: side.coverage.end(),
            channels: side.coverage.channels(),
            packets: side.packets.len(),
            regularity: Regularity::of(side),
        }
    }
}

impl Comparison {
    pub fn new(a: &Side, b: &Side) -> Self {
        let agreement = agreement(a, b);
        let connections = parameters::compare(&a.connections, &b.connections);
        let (a, b) = (SideSummary::new(a), SideSummary::new(b));
        Self {
            unaligned: agreement.as_ref().err().copied(),
            agreement: agreement.ok(),
            noisier: Regularity::noisier(a.regularity, b.regularity),
            connections,
            a,
            b,
        }
    }
}

fn agreement(a: &Side, b: &Side) -> Result<Agreement, Unaligned> {
    let mut alignment = align(&a.traffic, &b.traffic)?;
    let mut matching = Matching::new(a, b, &alignment.clock);
    if refutes(&matching) {
        return Err(Unaligned::NothingInCommon);
    }
    if alignment.basis == Basis::EventCounters
        && let Some(clock) = tied_by_pairs(&matching)
    {
        matching = Matching::new(a, b, &clock);
        alignment = ClockAlignment { clock, basis: Basis::Packets };
    }
    let agreement = Agreement::new(a, &alignment, &matching);
    if agreement.overlap.start_s < agreement.overlap.end_s { Ok(agreement) } else { Err(Unaligned::NothingInCommon) }
}

fn tied_by_pairs(matching: &Matching) -> Option<ClockMap> {
    let mut ties: Vec<_> = matching.pairs.iter().map(|pair| Tie { own: pair.b.time, reference: pair.a.time }).collect();
    ties.sort();
    ClockMap::join(&[Drift::fit(&ties, RatePrior::UNKNOWN).filter(|_| ties.len() >= PAIRS_THAT_TIE)?])
}
