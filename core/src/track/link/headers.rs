//! What a link's headers say: who speaks first, how soon the answer comes, and what sort of link it is.

use std::time::Duration;

use crate::ble::control::EXTENDED_ADVERTISING;
use crate::ble::{CrcInit, Header, INTER_FRAME_SPACE};
use crate::packet::{CrcStatus, Packet, Role};
use crate::track::connection::LinkKind;
use crate::track::tuning::{
    ANSWER_TOLERANCE_S, CENTRAL_FIRST, ENOUGH_UNANSWERED, MAX_OPENING_LEAD, MISLEADING_SENDER, NEW_FRAME_SPACE_AFTER,
    SEQUENCE_BITS_LEARNING_RATE, USUAL_OPENING_LEAD,
};

/// Reserved in the header of every link.
const RESERVED_BIT: u8 = 0x80;
/// NPI in a CIS header; reserved in a connection's.
const NULL_PDU_BIT: u8 = 0x40;

/// CP, which few links set. A packet that leaks in from another channel was whitened for that one.
const TONE_BIT: u8 = 0x20;

pub(in crate::track) fn is_damaged(packet: &Packet) -> bool {
    match packet.crc {
        CrcStatus::Ok => false,
        CrcStatus::Bad => true,
        CrcStatus::Unknown => packet.header().is_some_and(|header| header.flags & RESERVED_BIT != 0),
    }
}

/// Whether the sequence bits of `second` are those of an answer to `first`, with nothing lost.
pub(super) fn acknowledges(first: &Packet, second: &Packet) -> bool {
    let headers = first.header().zip(second.header()).filter(|_| !is_damaged(second));
    headers.is_some_and(|(first, second)| second.nesn() != first.sn() && second.sn() == first.nesn())
}

fn is_empty(header: Header) -> bool {
    header.llid() == 1 && header.payload_len == 0
}

fn has_rare_bits(header: Header) -> bool {
    header.flags & (TONE_BIT | NULL_PDU_BIT) != 0
}

#[derive(Default)]
pub(super) struct HeaderStatistics {
    /// How often the central's SN differs from its NESN. It seldom does, but a lost acknowledgement
    /// can turn that round for good.
    central_bits_differ: f32,
    answers: u64,
    headers: u64,
    extended_advertising: u64,
    isochronous: u64,
    /// Headers with NPI's bit and a payload, which no CIS sends.
    false_null_pdus: u64,
    empty: u64,
    with_rare_bits: u64,
    /// A running majority vote on the payload length of answered packets: the leader, and its lead.
    opening: (u8, u8),
    /// T_IFS, where it is not the default; and another pause, in seconds, with how many answers in a row came after it.
    frame_space: Option<Duration>,
    rival_space: (f64, u8),
    /// The CRC of the one PDU that it has sent so far.
    only_frame: Option<[u8; 3]>,
}

impl HeaderStatistics {
    /// Takes the first packet of an event.
    pub fn note_opening(&mut self, packet: &Packet) {
        let Some(header) = packet.header().filter(|_| !is_damaged(packet)) else { return };
        let frame = || CrcInit::ADVERTISING.crc(&packet.pdu);
        self.only_frame = match self.only_frame {
            None => (self.headers == 0 && header.payload_len > 0 && packet.pdu.len() == header.pdu_len()).then(frame),
            only => only.filter(|&only| only == frame()),
        };
        self.headers += 1;
        self.with_rare_bits += u64::from(has_rare_bits(header));
        self.extended_advertising += u64::from(header.advertising_type() == EXTENDED_ADVERTISING);
        // Some stacks set NPI's bit in every header of a connection, so it counts only with CIE.
        let has_npi = header.flags & NULL_PDU_BIT != 0;
        self.false_null_pdus += u64::from(has_npi && header.payload_len > 0);
        let closes_event = has_npi && header.more_data() && header.payload_len == 0;
        self.isochronous += u64::from(header.llid() == 0 || closes_event);
        self.empty += u64::from(is_empty(header));
    }

    /// The time from the end of the central's packet to the answer.
    pub fn frame_space(&self) -> Duration {
        self.frame_space.unwrap_or(INTER_FRAME_SPACE)
    }

    pub fn set_frame_space(&mut self, frame_space: Duration) {
        self.frame_space = Some(frame_space);
    }

    /// Whether a packet that began `pause` seconds after another had ended is the answer to it.
    pub fn is_answer(&self, pause: f64) -> bool {
        (pause - self.frame_space().as_secs_f64()).abs() <= ANSWER_TOLERANCE_S
    }

    fn learn_frame_space(&mut self, pause: f64) {
        let (rival, answers) = self.rival_space;
        let is_same = (pause - rival).abs() <= ANSWER_TOLERANCE_S / 2.0;
        self.rival_space = if is_same { (rival, answers.saturating_add(1)) } else { (pause, 1) };
        if self.rival_space.1 >= NEW_FRAME_SPACE_AFTER {
            self.frame_space = Duration::try_from_secs_f64((pause + rival) / 2.0).ok();
        }
    }

    /// Takes an event's second packet, which began `pause` seconds after the first had ended. Says whether it is
    /// the answer.
    pub fn note_second(&mut self, first: &Packet, second: &Packet, pause: f64) -> bool {
        // A sniffer that stamps packets coarsely gives other pauses by chance.
        if (pause - self.frame_space().as_secs_f64()).abs() <= ANSWER_TOLERANCE_S / 2.0 {
            self.rival_space.1 = 0;
        } else if acknowledges(first, second) {
            self.learn_frame_space(pause);
        }
        if !self.is_answer(pause) {
            return false;
        }
        let first = first.header();
        self.answers += 1;
        if let Some(first) = first {
            self.opening = match self.opening {
                (len, lead) if len == first.payload_len => (len, MAX_OPENING_LEAD.min(lead + 1)),
                (_, 0) => (first.payload_len, 1),
                (len, lead) => (len, lead - 1),
            };
        }
        // A packet that promises more may be the peripheral's, and the second one the central's.
        if let Some(first) = first.filter(|first| !first.more_data()) {
            let rate = SEQUENCE_BITS_LEARNING_RATE.max(1.0 / (self.answers + 2) as f32);
            self.central_bits_differ += rate * (f32::from(first.sn() != first.nesn()) - self.central_bits_differ);
        }
        true
    }

    /// The payload that the central usually opens an event with. A stream's is never empty.
    pub fn opening_len(&self) -> u8 {
        if self.opening.1 >= USUAL_OPENING_LEAD { self.opening.0 } else { 0 }
    }

    /// Whether a packet is damaged or, where no CRC tells, has a header unlike the link's others.
    pub fn is_suspect(&self, packet: &Packet) -> bool {
        let is_odd = packet.header().is_some_and(has_rare_bits) && self.with_rare_bits * 4 < self.headers;
        is_damaged(packet) || packet.crc == CrcStatus::Unknown && is_odd
    }

    /// The probability that the central sent this packet, the first heard of its event.
    pub fn central_probability(&self, packet: &Packet) -> f32 {
        // The sequence bits mean something else, or nothing, on a link that is never answered and never empty.
        let is_connected = |header: &Header| self.answers > 0 || is_empty(*header);
        let header = packet.header().filter(is_connected).filter(|_| !self.is_suspect(packet));
        let fits_central = match (packet.role, header) {
            (Some(role), _) => f32::from(role == Role::Central),
            (None, Some(header)) if header.sn() != header.nesn() => self.central_bits_differ,
            (None, Some(_)) => 1.0 - self.central_bits_differ,
            (None, None) => 0.5,
        };
        let fits_central = fits_central.clamp(MISLEADING_SENDER, 1.0 - MISLEADING_SENDER);
        let central = CENTRAL_FIRST * fits_central;
        central / (central + (1.0 - CENTRAL_FIRST) * (1.0 - fits_central))
    }

    /// Whether its packets are answered. Subevents that share a channel can look like an answer now and then.
    pub fn is_answered(&self, events: u64) -> bool {
        self.answers * 20 > events
    }

    /// Whether it has only ever sent one frame, with a payload, and nothing has answered.
    pub fn repeats_one_frame(&self) -> bool {
        self.only_frame.is_some() && self.answers == 0
    }

    pub fn kind(&self, events: u64, has_subevents: bool) -> Option<LinkKind> {
        let is_usual = |count: u64| count * 10 > self.headers * 9;
        let is_seen = |count: u64| count * 10 > self.headers;
        if self.is_answered(events) {
            let has_stream_headers = is_seen(self.isochronous) && self.false_null_pdus * 8 < self.isochronous;
            Some(if has_subevents || has_stream_headers { LinkKind::Cis } else { LinkKind::Connection })
        } else if events < ENOUGH_UNANSWERED {
            None
        } else if is_usual(self.extended_advertising) {
            Some(LinkKind::PeriodicAdvertising)
        } else if has_subevents || is_seen(self.isochronous) {
            Some(LinkKind::Bis)
        } else {
            is_seen(self.empty).then_some(LinkKind::Connection)
        }
    }
}
