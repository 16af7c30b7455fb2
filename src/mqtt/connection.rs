//! The thread that keeps the connection to a broker, and learns the broker's terms.

use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crossbeam::channel::Sender;
use rumqttc::v5::mqttbytes::QoS;
use rumqttc::v5::mqttbytes::v5::{ConnAck, Filter, LastWill, PubAckReason, Publish, SubAck, Subscribe};
use rumqttc::v5::{Connection, Event, Incoming, RecvTimeoutError, Request};
use rumqttc::{Outgoing, Transport};

use super::failure::{self, ConnectionFailure, RAISE_LIMIT};
use super::terms::{BrokerOffer, BrokerTerms, Lesson, ProbeAnswer};
use super::{hang_up, wire};
use crate::error::{Error, Result};

const INBOX_BYTES: usize = 64 << 20;
/// Pings alone make some event this often, unless a write is stuck.
const STALL: Duration = Duration::from_secs(12);
const FIRST_BACK_OFF: Duration = Duration::from_millis(100);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(5);
/// A connection that ends sooner than this does not reset the back-off.
const SHORT_LIFE: Duration = Duration::from_secs(2);
/// A sensor sends on each topic every second, so a subscription that brings nothing for this long is worth a warning.
const SILENCE: Duration = Duration::from_secs(5);

/// What the thread and its owner both see.
#[derive(Default)]
pub(super) struct ClientState {
    pub is_connected: AtomicBool,
    pub is_closing: AtomicBool,
    pub connections: AtomicU64,
    pub unsent: AtomicU64,
    pub unread: AtomicU64,
    pub inbox_bytes: AtomicUsize,
    terms: Mutex<BrokerTerms>,
}

impl ClientState {
    pub fn terms(&self) -> MutexGuard<'_, BrokerTerms> {
        self.terms.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Where the thread's results go.
pub(super) struct ClientChannels {
    pub received: Sender<(Publish, Instant)>,
    /// Takes `Ok` once the owner need wait no longer, or the refusal that ends the thread.
    pub outcome: Sender<Result<()>>,
}

pub(super) struct ConnectionLoop {
    connection: Connection,
    shared: Arc<ClientState>,
    channels: ClientChannels,
    address: String,
    subscriptions: Vec<String>,
    /// The subscriptions that have brought nothing yet, and of which nothing has been said.
    silent: Vec<String>,
    /// Until the first attempt has come to something, a refusal ends the thread.
    is_opening: bool,
    connected_at: Option<Instant>,
    /// Since the last connection that lasted.
    failures: u32,
    /// The cause of the last of those, which is not told twice.
    complaint: String,
    /// Why the broker hung up on the last attempt, if the next one bears it out.
    suspicion: Option<Error>,
}

impl ConnectionLoop {
    pub fn new(
        connection: Connection,
        shared: Arc<ClientState>,
        channels: ClientChannels,
        address: String,
        subscriptions: Vec<String>,
    ) -> Self {
        Self {
            connection,
            shared,
            channels,
            address,
            silent: subscriptions.clone(),
            subscriptions,
            is_opening: true,
            connected_at: None,
            failures: 0,
            complaint: String::new(),
            suspicion: None,
        }
    }

    pub fn run(mut self) {
        while !self.shared.is_closing.load(Relaxed) {
            let outcome = match self.connection.recv_timeout(STALL) {
                Ok(Ok(Event::Outgoing(Outgoing::Disconnect))) | Err(RecvTimeoutError::Disconnected) => break,
                Ok(Ok(event)) => self.on_event(event),
                Ok(Err(error)) => self.on_failure(ConnectionFailure::from(&error)),
                Err(RecvTimeoutError::Timeout) => {
                    self.connection.eventloop.clean();
                    self.on_failure(ConnectionFailure::Outage("the broker has stalled".into()))
                }
            };
            if let Err(refusal) = outcome {
                self.channels.outcome.try_send(Err(refusal.about(&self.address))).ok();
                break;
            }
        }
    }

    fn on_event(&mut self, event: Event) -> Result<()> {
        match event {
            Event::Incoming(Incoming::ConnAck(answer)) => self.on_connection(&answer),
            Event::Incoming(Incoming::SubAck(answer)) => self.on_subscription(&answer)?,
            Event::Incoming(Incoming::PubAck(answer)) => {
                _ = self.on_answer(match answer.reason {
                    PubAckReason::Success | PubAckReason::NoMatchingSubscribers => ProbeAnswer::Accepted,
                    PubAckReason::NotAuthorized | PubAckReason::TopicNameInvalid => ProbeAnswer::Forbidden,
                    PubAckReason::QuotaExceeded => ProbeAnswer::OverQuota,
                    _ => ProbeAnswer::Unexplained,
                })
            }
            Event::Incoming(Incoming::Publish(message)) => self.on_message(message),
            _ => {}
        }
        if !self.silent.is_empty() && self.connected_at.is_some_and(|at| at.elapsed() > SILENCE) {
            // Mosquitto grants a subscription that its access list forbids, and then delivers nothing.
            log::warn!(
                "{}: nothing has come on {}; check that a sensor runs with this --site and --shares, and that the \
                 broker's access list lets it write there and this user read",
                self.address,
                std::mem::take(&mut self.silent).join(" or "),
            );
        }
        Ok(())
    }

    fn end_opening(&mut self) {
        if std::mem::take(&mut self.is_opening) {
            self.channels.outcome.try_send(Ok(())).ok();
        }
    }

    fn on_connection(&mut self, answer: &ConnAck) {
        if !self.complaint.is_empty() {
            log::warn!("{}: connected", self.address);
        }
        let announced = answer.properties.as_ref().map_or_else(BrokerOffer::default, |properties| BrokerOffer {
            max_packet_bytes: properties.max_packet_size,
            retains: properties.retain_available != Some(0),
            acknowledges: properties.max_qos != Some(0),
        });
        let before = std::mem::replace(&mut self.shared.terms().announced, announced);
        if before.retains && !announced.retains {
            log::warn!(
                "{}: the broker retains no messages, so a new subscriber waits up to 20 s for the connections; \
                 turn retain on (Mosquitto: retain_available)",
                self.address
            );
        }
        self.retain_will(announced.retains);
        self.shared.connections.fetch_add(1, Relaxed);
        self.shared.is_connected.store(true, Relaxed);
        (self.connected_at, self.suspicion) = (Some(Instant::now()), None);
        self.complaint.clear();
        if self.subscriptions.is_empty() {
            self.end_opening();
        } else {
            let filters = self.subscriptions.iter().map(|filter| Filter::new(filter, QoS::AtMostOnce));
            self.connection.eventloop.pending.push_front(Request::Subscribe(Subscribe::new_many(filters, None)));
        }
    }

    /// For the next connection. Tells whether that is a change.
    fn retain_will(&mut self, retain: bool) -> bool {
        let options = &mut self.connection.eventloop.options;
        let changed = options.last_will().filter(|will| will.retain != retain);
        changed.map(|will| options.set_last_will(LastWill { retain, ..will })).is_some()
    }

    fn on_subscription(&mut self, answer: &SubAck) -> Result<()> {
        let mut answers = self.subscriptions.iter().zip(&answer.return_codes);
        match answers.find_map(|(filter, &reason)| failure::refused_subscription(filter, reason)) {
            Some(refusal) if self.is_opening => return Err(refusal),
            Some(refusal) => log::warn!("{}: {refusal}", self.address),
            None => self.end_opening(),
        }
        Ok(())
    }

    /// Tells whether the answer narrows the broker's limit on size.
    fn on_answer(&self, answer: ProbeAnswer) -> bool {
        self.shared.unsent.fetch_add(u64::from(answer != ProbeAnswer::Accepted), Relaxed);
        let Some(lesson) = self.shared.terms().learn(answer) else { return false };
        let narrows = matches!(lesson, Lesson::TooLarge { .. });
        let news = match lesson {
            Lesson::Refused { branch, answer } => {
                let (why, remedy) = match answer {
                    ProbeAnswer::Forbidden => {
                        ("not authorised", "let this user write there in the broker's access list")
                    }
                    ProbeAnswer::OverQuota => ("over quota", "raise this client's quota in the broker"),
                    _ => ("no reason given", "see the broker's log"),
                };
                format!("the broker refuses to publish on {branch}/+ ({why}); {remedy}")
            }
            Lesson::TooLarge { is_first: false, .. } => return true,
            Lesson::TooLarge { bytes, .. } => {
                format!("the broker refused a message of {bytes} bytes, so smaller ones are tried; {RAISE_LIMIT}")
            }
            Lesson::AcceptedAgain { branch } => format!("the broker now publishes on {branch}/+"),
        };
        log::warn!("{}: {news}", self.address);
        narrows
    }

    fn on_message(&mut self, message: Publish) {
        self.silent.retain(|filter| !rumqttc::matches(&String::from_utf8_lossy(&message.topic), filter));
        let bytes = message.size();
        let has_room = self.shared.inbox_bytes.fetch_add(bytes, Relaxed) < INBOX_BYTES;
        if !has_room || self.channels.received.try_send((message, Instant::now())).is_err() {
            self.shared.inbox_bytes.fetch_sub(bytes, Relaxed);
            self.shared.unread.fetch_add(1, Relaxed);
        }
    }

    fn on_failure(&mut self, failure: ConnectionFailure) -> Result<()> {
        // The library would hand these on after the next connection is made.
        while let Some(event) = self.connection.eventloop.state.events.pop_front() {
            self.on_event(event)?;
        }
        self.shared.is_connected.store(false, Relaxed);
        let life = self.connected_at.take().map(|at| at.elapsed());
        let mut probes = self.abandon_messages();
        // Mosquitto refuses a size with a code that the library cannot read. It answers the oldest probe all the same.
        let is_answer = matches!(failure, ConnectionFailure::TooLarge) && probes > 0;
        let narrows_limit = is_answer && self.on_answer(ProbeAnswer::Unexplained);
        probes -= usize::from(is_answer);
        self.shared.unsent.fetch_add(probes as u64, Relaxed);
        self.shared.terms().abandon_probes(probes);
        let suspicion = self.suspicion.take();
        let cause = match failure {
            ConnectionFailure::NoRetain if self.retain_will(false) => return Ok(()),
            ConnectionFailure::NoRetain => "the broker takes no last will".into(),
            ConnectionFailure::TooLarge if narrows_limit => return Ok(()),
            ConnectionFailure::TooLarge => format!("the broker hung up over a message's size; {RAISE_LIMIT}"),
            ConnectionFailure::HungUp if life.is_some() => "the broker hung up".into(),
            ConnectionFailure::HungUp => match suspicion {
                Some(confirmed) => self.refused(confirmed)?,
                None => {
                    let options = &self.connection.eventloop.options;
                    self.suspicion = hang_up::suspect(options);
                    if self.suspicion.is_some() {
                        return Ok(());
                    }
                    failure::no_answer(matches!(options.transport(), Transport::Tls(_)))
                }
            },
            ConnectionFailure::Refusal(refusal) => self.refused(refusal)?,
            ConnectionFailure::Outage(cause) => cause,
        };
        if cause != self.complaint {
            log::warn!("{}: no connection ({cause}); trying again", self.address);
            self.complaint = cause;
        }
        self.end_opening();
        self.back_off(life.is_some_and(|life| life > SHORT_LIFE));
        Ok(())
    }

    /// The refusal as an error while opening, and later as the cause of an outage.
    fn refused(&self, refusal: Error) -> Result<String> {
        if self.is_opening { Err(refusal) } else { Ok(refusal.to_string()) }
    }

    /// Counts the plain messages that went down with the connection as lost, and gives the number of probes that did.
    fn abandon_messages(&mut self) -> usize {
        let mut probes = 0;
        for request in self.connection.eventloop.pending.drain(..) {
            match request {
                Request::Publish(Publish { qos: QoS::AtMostOnce, .. }) => _ = self.shared.unsent.fetch_add(1, Relaxed),
                Request::Publish(_) => probes += 1,
                _ => {}
            }
        }
        probes
    }

    fn back_off(&mut self, starts_afresh: bool) {
        let failures = if starts_afresh { 0 } else { self.failures };
        self.failures = failures.saturating_add(1);
        let longest = FIRST_BACK_OFF.saturating_mul(2u32.saturating_pow(failures)).min(LONGEST_BACK_OFF);
        // At random, so that a site's sensors do not all return at one instant.
        std::thread::sleep(longest.mul_f64(0.5 + 0.5 * wire::entropy() as f64 / u64::MAX as f64));
    }
}
