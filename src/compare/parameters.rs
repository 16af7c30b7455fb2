//! Whether two captures yield the same parameters for each link.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::ble::AccessAddress;
use crate::track::Connection;

/// One link as each capture last heard it.
#[derive(Debug, Serialize)]
pub(crate) struct LinkParameters {
    pub access_address: AccessAddress,
    /// `None` if no parameter is known to both.
    pub same: Option<bool>,
    /// The JSON names of the parameters that both know and that differ.
    pub differing: Vec<&'static str>,
    pub a: Option<Connection>,
    pub b: Option<Connection>,
}

pub(super) fn compare(a: &[Connection], b: &[Connection]) -> Vec<LinkParameters> {
    let mut links = BTreeMap::<AccessAddress, [Option<&Connection>; 2]>::new();
    for (side, connections) in [a, b].into_iter().enumerate() {
        connections.iter().for_each(|link| links.entry(link.access_address).or_default()[side] = Some(link));
    }
    let link = |(access_address, [a, b]): (_, [Option<&Connection>; 2])| {
        let verdicts = a.zip(b).map(|(a, b)| verdicts(a, b)).unwrap_or_default();
        let differing: Vec<_> = verdicts.iter().filter(|(_, same)| !same).map(|&(name, _)| name).collect();
        let same = (!verdicts.is_empty()).then_some(differing.is_empty());
        LinkParameters { access_address, same, differing, a: a.cloned(), b: b.cloned() }
    };
    links.into_iter().map(link).collect()
}

fn verdicts(a: &Connection, b: &Connection) -> Vec<(&'static str, bool)> {
    fn same<T: PartialEq>(name: &'static str, a: Option<T>, b: Option<T>) -> Option<(&'static str, bool)> {
        Some((name, a? == b?))
    }
    let verdicts = [
        same("csa", a.algorithm, b.algorithm),
        same("interval_ms", a.interval, b.interval),
        same("channel_map", a.channel_map, b.channel_map),
        same("hop_increment", a.hop_increment, b.hop_increment),
        same("crc_init", a.crc_init, b.crc_init),
    ];
    verdicts.into_iter().flatten().collect()
}
