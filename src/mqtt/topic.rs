//! The topic tree, and the names that may stand in it.

use std::fmt;
use std::str::FromStr;

use serde::Serialize;

use crate::ble::AccessAddress;
use crate::error::{Error, ErrorKind, Result};
use crate::track::piconets::PiconetName;

const ROOT: &str = "hopcast/v1";
const LONGEST_NAME: usize = 64;
const MOST_SHARES: u8 = 64;

/// The name of a site or a sensor. It is always exactly one level of a topic.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct Name(String);

impl FromStr for Name {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let is_plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
        if !is_plain || !(1..=LONGEST_NAME).contains(&text.len()) {
            let remedy = format!("use 1 to {LONGEST_NAME} letters, digits, dots, dashes and underscores");
            return Err(Error::new(ErrorKind::Usage, format!("{text:?} cannot be part of a topic"), remedy));
        }
        Ok(Self(text.to_owned()))
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// One of several equal parts of all access addresses. Written `2-of-4`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Share {
    /// From 1.
    number: u8,
    count: u8,
}

impl Share {
    pub fn all(count: u8) -> Result<Vec<Self>> {
        (1..=count.max(1)).map(|number| Self::new(number, count)).collect()
    }

    fn new(number: u8, count: u8) -> Result<Self> {
        let is_possible = count <= MOST_SHARES && (1..=count).contains(&number);
        is_possible.then_some(Self { number, count }).ok_or_else(|| not_a_share(format!("{number}-of-{count}")))
    }

    pub fn count(self) -> u8 {
        self.count
    }

    pub fn holds(self, address: AccessAddress) -> bool {
        address.value() % u32::from(self.count) + 1 == u32::from(self.number)
    }
}

fn not_a_share(text: impl fmt::Display) -> Error {
    let remedy = format!("write it like 2-of-4, with 1 to {MOST_SHARES} shares");
    Error::new(ErrorKind::Usage, format!("{text} is not a share"), remedy)
}

impl FromStr for Share {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let numbers = text.split_once("-of-").and_then(|(number, count)| number.parse().ok().zip(count.parse().ok()));
        let (number, count) = numbers.ok_or_else(|| not_a_share(text))?;
        Self::new(number, count)
    }
}

impl fmt::Display for Share {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-of-{}", self.number, self.count)
    }
}

/// What a sensor's message is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum MessageKind {
    Packets,
    Status,
}

/// The topics of one site.
#[derive(Clone, Debug)]
pub(crate) struct Topics(String);

impl Topics {
    pub fn of(site: &Name) -> Self {
        Self(format!("{ROOT}/{site}"))
    }

    pub(super) fn packets(&self, sensor: &Name, share: Share) -> String {
        format!("{}/sensors/{sensor}/packets/{share}", self.0)
    }

    pub(super) fn sensor_status(&self, sensor: &Name) -> String {
        format!("{}/sensors/{sensor}/status", self.0)
    }

    /// The filters for all that the fusion of `share` reads.
    pub(super) fn all_sensors(&self, share: Share) -> Vec<String> {
        let any = Name("+".into());
        vec![self.packets(&any, share), self.sensor_status(&any)]
    }

    /// Whose message a topic that matches those filters holds, and of what kind.
    pub(super) fn sender_of(&self, topic: &str) -> Option<(Name, MessageKind)> {
        let (name, rest) = topic.strip_prefix(&self.0)?.strip_prefix("/sensors/")?.split_once('/')?;
        Some((name.parse().ok()?, if rest == "status" { MessageKind::Status } else { MessageKind::Packets }))
    }

    /// Fusion's, or one sensor's own.
    pub(super) fn survey(&self, sensor: Option<&Name>) -> String {
        sensor.map_or(format!("{}/survey", self.0), |sensor| format!("{}/sensors/{sensor}/survey", self.0))
    }

    pub(super) fn slots(&self, sensor: Option<&Name>, band: &str) -> String {
        sensor.map_or(format!("{}/slots/{band}", self.0), |sensor| format!("{}/sensors/{sensor}/slots/{band}", self.0))
    }

    pub(super) fn piconet(&self, sensor: &Name, piconet: PiconetName) -> String {
        format!("{}/sensors/{sensor}/piconets/{piconet}", self.0)
    }

    pub(super) fn classic_forecast(&self, sensor: &Name, piconet: PiconetName) -> String {
        format!("{}/sensors/{sensor}/forecasts/{piconet}", self.0)
    }

    pub(super) fn fusion_status(&self, share: Share) -> String {
        format!("{}/fusion/{share}/status", self.0)
    }

    pub(super) fn connection(&self, address: AccessAddress) -> String {
        format!("{}/connections/{address}", self.0)
    }

    pub(super) fn forecast(&self, address: AccessAddress) -> String {
        format!("{}/forecasts/{address}", self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_alter_a_topic() {
        for text in ["", "a/b", "+", "#", "$SYS", "a b", "a\0", "é", &"a".repeat(65)] {
            assert!(text.parse::<Name>().is_err(), "{text:?}");
        }
        let name: Name = "hall-2.north_1".parse().unwrap();
        let topics = Topics::of(&name);
        assert_eq!(topics.sender_of(&topics.sensor_status(&name)), Some((name, MessageKind::Status)));
    }

    #[test]
    fn each_address_is_in_exactly_one_share() {
        let shares = Share::all(3).unwrap();
        assert_eq!(shares[1], "2-of-3".parse().unwrap());
        for address in [0, 1, 2, 0x8E89_BED6, u32::MAX].map(AccessAddress::new) {
            assert_eq!(shares.iter().filter(|share| share.holds(address)).count(), 1);
        }
        assert!(["0-of-3", "4-of-3", "1-of-65", "2"].iter().all(|text| text.parse::<Share>().is_err()));
    }
}
