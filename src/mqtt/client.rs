//! A connection to a broker that looks after itself, on a thread of its own. Nothing here makes
//! its user wait: what finds no room in a queue is dropped and counted.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver, RecvTimeoutError};
use rumqttc::v5::Client;
use rumqttc::v5::mqttbytes::QoS;
use rumqttc::v5::mqttbytes::v5::{LastWill, Publish, PublishProperties};

use super::broker::Broker;
use super::connection::{ClientChannels, ClientState, ConnectionLoop};
use super::failure::RAISE_LIMIT;
use super::message::{ClientSetup, MAX_MESSAGE_BYTES, Message, Received, Retention};
use super::terms::MOST_PROBES;
use crate::error::{Error, ErrorKind, Result, io_error};

/// Messages received and not yet taken: enough for a large site while its links are being locked.
const INBOX_LEN: usize = 1 << 16;
/// The broker sends the last will after one and a half times this.
const KEEP_ALIVE: Duration = Duration::from_secs(5);
/// How long opening waits to learn of a wrong password, and closing for the last messages to leave.
const PATIENCE: Duration = Duration::from_secs(2);
const RETRY_PERIOD: Duration = Duration::from_millis(10);

pub(super) struct MqttClient {
    client: Client,
    shared: Arc<ClientState>,
    inbox: Receiver<(Publish, Instant)>,
    /// Whether the first attempt was refused, which ends the thread. It closes when the thread ends.
    outcome: Receiver<Result<()>>,
    address: String,
    has_told_of_size: Cell<bool>,
}

impl MqttClient {
    /// Fails if the broker refuses us at once. After any other failure it is tried again and again.
    pub fn open(broker: &Broker, setup: ClientSetup) -> Result<Self> {
        let mut options = broker.options(setup.client_id)?;
        let will = LastWill::new(setup.will.topic, setup.will.payload, QoS::AtMostOnce, true, None);
        options.set_keep_alive(KEEP_ALIVE).set_max_packet_size(Some(MAX_MESSAGE_BYTES)).set_last_will(will);
        // The library keeps a place for each message that may be unanswered, 65,535 unless told.
        options.set_outgoing_inflight_upper_limit(2 * MOST_PROBES as u16);
        let (client, connection) = Client::new(options, setup.outbox_len);
        let inbox_len = if setup.subscriptions.is_empty() { 0 } else { INBOX_LEN };
        let ((received, inbox), (report, outcome)) = (channel::bounded(inbox_len), channel::bounded(1));
        let (shared, address) = (Arc::<ClientState>::default(), broker.address.to_string());
        let channels = ClientChannels { received, outcome: report };
        let keeper = ConnectionLoop::new(connection, shared.clone(), channels, address.clone(), setup.subscriptions);
        let client = Self { client, shared, inbox, outcome, address, has_told_of_size: Cell::new(false) };
        let spawned = std::thread::Builder::new().name("mqtt".into()).spawn(move || keeper.run());
        spawned.map_err(|error| io_error("the MQTT thread", error))?;
        client.outcome.recv_timeout(PATIENCE).unwrap_or(Ok(()))?;
        Ok(client)
    }

    /// The payload bytes to which a message on `topic` should be cut.
    pub fn room(&self, topic: &str) -> usize {
        self.shared.terms().room(topic)
    }

    /// Whether the queue had room for `message`. If not, or if the broker will not take it, it is counted as lost.
    pub fn publish(&self, message: Message) -> bool {
        let found_room = self.try_publish(message);
        self.shared.unsent.fetch_add(u64::from(!found_room), Relaxed);
        found_room
    }

    fn try_publish(&self, Message { topic, payload, retention }: Message) -> bool {
        // Held until the message is queued, so that the probes are noted in their order.
        let (mut terms, bytes, now) = (self.shared.terms(), payload.len(), Instant::now());
        let (fits, is_probe) = (terms.may_fit(&topic, bytes), terms.wants_probe(&topic, bytes, now));
        if !fits {
            drop(terms);
            self.shared.unsent.fetch_add(1, Relaxed);
            if !self.has_told_of_size.replace(true) {
                log::warn!("{}: the broker has no room for {bytes} bytes on {topic}; {RAISE_LIMIT}", self.address);
            }
            return true;
        }
        let message_expiry_interval = match retention {
            Retention::For(lifetime) => Some(lifetime.as_secs() as u32),
            _ => None,
        };
        let properties = PublishProperties { message_expiry_interval, ..PublishProperties::default() };
        let retain = retention != Retention::None && terms.announced.retains;
        let qos = if is_probe { QoS::AtLeastOnce } else { QoS::AtMostOnce };
        let is_queued = self.client.try_publish_with_properties(&topic, qos, retain, payload, properties).is_ok();
        if is_queued && is_probe {
            terms.note_probe(&topic, bytes, now);
        } else if is_queued && terms.is_refused(&topic) {
            self.shared.unsent.fetch_add(1, Relaxed);
        }
        is_queued
    }

    /// The next message and when it arrived, if there is one by `deadline`. Fails if the broker has refused us.
    pub fn receive(&self, deadline: Instant) -> Result<Option<Received>> {
        self.outcome.try_recv().unwrap_or(Ok(()))?;
        let Ok((message, arrival)) = self.inbox.recv_deadline(deadline) else { return Ok(None) };
        self.shared.inbox_bytes.fetch_sub(message.size(), Relaxed);
        Ok(Some(Received {
            topic: String::from_utf8_lossy(&message.topic).into(),
            payload: message.payload.into(),
            arrival,
        }))
    }

    /// A number that changes with each reconnection, while there is a connection.
    pub fn connection(&self) -> Option<u64> {
        self.shared.is_connected.load(Relaxed).then(|| self.shared.connections.load(Relaxed))
    }

    pub fn unsent(&self) -> u64 {
        self.shared.unsent.load(Relaxed)
    }

    pub fn unread(&self) -> u64 {
        self.shared.unread.load(Relaxed)
    }

    /// Sends what is left and `farewell`, so that the last will is not. Fails if nothing ever got through.
    pub fn close(self, farewell: Message) -> Result<()> {
        let deadline = Instant::now() + PATIENCE;
        let persist = |attempt: &dyn Fn() -> bool| {
            while !attempt() && Instant::now() < deadline {
                std::thread::sleep(RETRY_PERIOD);
            }
        };
        persist(&|| self.try_publish(farewell.clone()));
        // Even the shortest run must learn of a refusal.
        persist(&|| self.connection().is_none() || !self.shared.terms().awaits_answer());
        persist(&|| self.client.try_disconnect().is_ok());
        let ending = loop {
            match self.outcome.recv_deadline(deadline) {
                Ok(outcome) => outcome?,
                Err(ending) => break ending,
            }
        };
        if self.shared.connections.load(Relaxed) == 0 {
            let remedy = "check its address and that it is running, and see any warning above";
            return Err(Error::new(ErrorKind::Broker, "the broker was never reached", remedy).about(&self.address));
        }
        if self.shared.terms().refuses_all() {
            let remedy = "check its access list and its limit on a message's size";
            return Err(Error::new(ErrorKind::Broker, "the broker refused every message", remedy).about(&self.address));
        }
        if ending == RecvTimeoutError::Timeout {
            log::warn!("{}: the last messages could not be sent", self.address);
        }
        if self.unsent() > 0 {
            log::warn!("{}: {} messages were lost on the way to the broker, or refused", self.address, self.unsent());
        }
        Ok(())
    }
}

impl Drop for MqttClient {
    fn drop(&mut self) {
        self.shared.is_closing.store(true, Relaxed);
    }
}
