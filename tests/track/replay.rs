//! A recorded list replayed to the tracker, with each forecast held against the packets that followed.

use std::path::Path;
use std::time::Duration;

use hopcast::{Access, Capture, Channel, ChannelSet, Connection, Observation, Packet, Time, Tracker, forecast};

const STEP_S: f64 = 0.37;
pub const SPAN: Duration = Duration::from_millis(200);

pub fn packets(path: &Path) -> Vec<Packet> {
    let packet = |observation: hopcast::Result<Observation>| match observation.unwrap() {
        Observation::Packet(packet) => Some(packet),
        _ => None,
    };
    Capture::open(path).unwrap().filter_map(packet).collect()
}

pub fn channels(first: u8, last: u8) -> ChannelSet {
    (first..=last).map(|index| Channel::new(index).unwrap()).collect()
}

pub fn is_of(access: &Access, packet: &Packet) -> bool {
    (access.access_address, access.channel) == (packet.access_address, packet.channel)
}

/// One forecast, on the channels that the list holds, and the links' packets in its span.
pub struct ReplayCut<'a> {
    pub now: Time,
    pub links: Vec<Connection>,
    pub accesses: Vec<Access>,
    pub sent: Vec<&'a Packet>,
}

impl ReplayCut<'_> {
    /// The seconds by which the first packet of this access's event came late, if it is within three sigmas and
    /// `slack_s`.
    pub fn error_s(&self, access: &Access, slack_s: f64) -> Option<f64> {
        let own = self.sent.iter().filter(|packet| is_of(access, packet));
        let mut errors = own.map(|packet| packet.time.seconds_since(access.time));
        errors.find(|error| error.abs() < slack_s + 3.0 * access.sigma.as_secs_f64())
    }
}

/// Shows the tracker the packets on the channels `heard`, and from `from_s` on asks every 370 ms for the next 200.
pub fn replay(packets: &[Packet], heard: ChannelSet, from_s: f64) -> impl Iterator<Item = ReplayCut<'_>> {
    let (mut tracker, mut shown) = (Tracker::new(), 0);
    let listed: ChannelSet = packets.iter().map(|packet| packet.channel).collect();
    tracker.observe(&Observation::Listening(packets[0].time, heard));
    let cuts = (0..).map(move |cut| Time::from_secs_f64(from_s + STEP_S * f64::from(cut)));
    cuts.take_while(|&now| now + SPAN < packets[packets.len() - 1].time).map(move |now| {
        let [past, end] = [now, now + SPAN].map(|time| packets.partition_point(|packet| packet.time < time));
        let audible = packets[shown..past].iter().filter(|packet| heard.contains(packet.channel));
        audible.for_each(|packet| tracker.observe(&Observation::Packet(packet.clone())));
        shown = past;
        let links = tracker.connections();
        let accesses = forecast(&links, now, SPAN).filter(|access| listed.contains(access.channel)).collect();
        let sent = packets[past..end].iter().filter(|packet| !packet.access_address.is_advertising()).collect();
        ReplayCut { now, links, accesses, sent }
    })
}
