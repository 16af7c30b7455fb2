//! A connection to a broker that looks after itself, on a thread of its own. Nothing here makes
//! its user wait: what finds no room in a queue is dropped and counted.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver, RecvTimeoutError, Sender};
use rumqttc::v5::mqttbytes::QoS;
use rumqttc::v5::mqttbytes::v5::{ConnectReturnCode, Filter, LastWill, Publish, PublishProperties};
use rumqttc::v5::{Client, Connection, ConnectionError, Event, Incoming, Request};
use rumqttc::{Outgoing, TlsError};

use super::broker::Broker;
use super::message::{ClientSetup, MAX_MESSAGE_BYTES, Message, Received, Retention};
use super::wire;
use crate::error::{Error, ErrorKind, Result, io_error};

/// Messages received and not yet taken: enough for a large site while its links are being locked.
const INBOX_LEN: usize = 1 << 16;
const INBOX_BYTES: usize = 64 << 20;
/// The broker sends the last will after one and a half times this.
const KEEP_ALIVE: Duration = Duration::from_secs(5);
/// Pings alone make some event this often, unless a write is stuck.
const STALL: Duration = Duration::from_secs(12);
const FIRST_BACK_OFF: Duration = Duration::from_millis(100);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(5);
/// How long opening waits to learn of a wrong password, and closing for the last messages to leave.
const PATIENCE: Duration = Duration::from_secs(2);
const RETRY_PERIOD: Duration = Duration::from_millis(10);

#[derive(Default)]
struct ClientCounters {
    is_connected: AtomicBool,
    is_closing: AtomicBool,
    connections: AtomicU64,
    unsent: AtomicU64,
    unread: AtomicU64,
    inbox_bytes: AtomicUsize,
}

pub(super) struct MqttClient {
    client: Client,
    shared: Arc<ClientCounters>,
    inbox: Receiver<(Publish, Instant)>,
    /// Whether the first attempt was refused, which ends the thread. It closes when the thread ends.
    outcome: Receiver<Result<()>>,
    address: String,
}

impl MqttClient {
    /// Fails if the broker refuses us at once. After any other failure it is tried again and again.
    pub fn open(broker: &Broker, setup: ClientSetup) -> Result<Self> {
        let mut options = broker.options(setup.client_id)?;
        let will = LastWill::new(setup.will.topic, setup.will.payload, QoS::AtMostOnce, true, None);
        options.set_keep_alive(KEEP_ALIVE).set_max_packet_size(Some(MAX_MESSAGE_BYTES)).set_last_will(will);
        let (client, connection) = Client::new(options, setup.outbox_len);
        let inbox_len = if setup.subscriptions.is_empty() { 0 } else { INBOX_LEN };
        let ((received, inbox), (report, outcome)) = (channel::bounded(inbox_len), channel::bounded(1));
        let client = Self { client, shared: Arc::default(), inbox, outcome, address: broker.address.to_string() };
        let (shared, address, subscriptions) = (client.shared.clone(), client.address.clone(), setup.subscriptions);
        let keeper = ConnectionLoop {
            connection,
            shared,
            received,
            report,
            address,
            subscriptions,
            failures: 0,
            complaint: String::new(),
        };
        let spawned = std::thread::Builder::new().name("mqtt".into()).spawn(move || keeper.run());
        spawned.map_err(|error| io_error("the MQTT thread", error))?;
        client.outcome.recv_timeout(PATIENCE).unwrap_or(Ok(()))?;
        Ok(client)
    }

    /// Whether `message` found room. If not, it is counted as lost.
    pub fn publish(&self, message: Message) -> bool {
        let found_room = self.try_publish(message);
        self.shared.unsent.fetch_add(u64::from(!found_room), Relaxed);
        found_room
    }

    fn try_publish(&self, Message { topic, payload, retention }: Message) -> bool {
        let message_expiry_interval = match retention {
            Retention::For(lifetime) => Some(lifetime.as_secs() as u32),
            _ => None,
        };
        let properties = PublishProperties { message_expiry_interval, ..PublishProperties::default() };
        let retain = retention != Retention::None;
        self.client.try_publish_with_properties(topic, QoS::AtMostOnce, retain, payload, properties).is_ok()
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
        persist(&|| self.client.try_disconnect().is_ok());
        let ending = loop {
            match self.outcome.recv_deadline(deadline) {
                Ok(outcome) => outcome?,
                Err(ending) => break ending,
            }
        };
        if self.shared.connections.load(Relaxed) == 0 {
            let remedy = "check its address, and that it is running and speaks MQTT 5";
            return Err(Error::new(ErrorKind::Broker, "the broker was never reached", remedy).about(&self.address));
        }
        if ending == RecvTimeoutError::Timeout {
            log::warn!("{}: the last messages could not be sent", self.address);
        }
        if self.unsent() > 0 {
            log::warn!("{}: {} messages were lost on the way to the broker", self.address, self.unsent());
        }
        Ok(())
    }
}

impl Drop for MqttClient {
    fn drop(&mut self) {
        self.shared.is_closing.store(true, Relaxed);
    }
}

/// The thread's side of a [`MqttClient`].
struct ConnectionLoop {
    connection: Connection,
    shared: Arc<ClientCounters>,
    received: Sender<(Publish, Instant)>,
    report: Sender<Result<()>>,
    address: String,
    subscriptions: Vec<String>,
    /// Since the last connection.
    failures: u32,
    /// The cause of the last of those, which is not told twice.
    complaint: String,
}

impl ConnectionLoop {
    fn run(mut self) {
        while !self.shared.is_closing.load(Relaxed) {
            match self.connection.recv_timeout(STALL) {
                Ok(Ok(Event::Incoming(Incoming::ConnAck(_)))) => self.on_connection(),
                Ok(Ok(Event::Incoming(Incoming::Publish(message)))) => self.on_message(message),
                Ok(Ok(Event::Outgoing(Outgoing::Disconnect))) | Err(rumqttc::v5::RecvTimeoutError::Disconnected) => {
                    break;
                }
                Ok(Ok(_)) => {}
                Ok(Err(error)) => match refusal(&error) {
                    Some(refusal) if self.is_first_attempt() => return self.tell(Err(refusal.about(&self.address))),
                    Some(refusal) => self.on_failure(refusal.to_string()),
                    None => self.on_failure(error.to_string()),
                },
                Err(rumqttc::v5::RecvTimeoutError::Timeout) => {
                    self.connection.eventloop.clean();
                    self.on_failure("the broker has stalled".into());
                }
            }
        }
    }

    fn is_first_attempt(&self) -> bool {
        self.failures == 0 && self.shared.connections.load(Relaxed) == 0
    }

    /// The owner hears only how the first attempt went, and may have stopped listening.
    fn tell(&self, outcome: Result<()>) {
        if self.is_first_attempt() {
            self.report.try_send(outcome).ok();
        }
    }

    fn on_connection(&mut self) {
        if self.failures > 0 {
            log::warn!("{}: connected", self.address);
        }
        if !self.subscriptions.is_empty() {
            let filters = self.subscriptions.iter().map(|filter| Filter::new(filter, QoS::AtMostOnce));
            let subscribe = rumqttc::v5::mqttbytes::v5::Subscribe::new_many(filters, None);
            self.connection.eventloop.pending.push_front(Request::Subscribe(subscribe));
        }
        self.shared.is_connected.store(true, Relaxed);
        self.tell(Ok(()));
        self.shared.connections.fetch_add(1, Relaxed);
        (self.failures, self.complaint) = (0, String::new());
    }

    fn on_message(&self, message: Publish) {
        let bytes = message.size();
        let has_room = self.shared.inbox_bytes.fetch_add(bytes, Relaxed) < INBOX_BYTES;
        if !has_room || self.received.try_send((message, Instant::now())).is_err() {
            self.shared.inbox_bytes.fetch_sub(bytes, Relaxed);
            self.shared.unread.fetch_add(1, Relaxed);
        }
    }

    fn on_failure(&mut self, cause: String) {
        self.shared.is_connected.store(false, Relaxed);
        let abandoned =
            self.connection.eventloop.pending.drain(..).filter(|request| matches!(request, Request::Publish(_)));
        self.shared.unsent.fetch_add(abandoned.count() as u64, Relaxed);
        if cause != self.complaint {
            log::warn!("{}: no connection ({cause}); trying again", self.address);
            self.complaint = cause;
        }
        self.tell(Ok(()));
        let longest = FIRST_BACK_OFF.saturating_mul(2u32.saturating_pow(self.failures)).min(LONGEST_BACK_OFF);
        self.failures = self.failures.saturating_add(1);
        // At random, so that a site's sensors do not all return at one instant.
        std::thread::sleep(longest.mul_f64(0.5 + 0.5 * wire::entropy() as f64 / u64::MAX as f64));
    }
}

/// The failures that trying again will not mend.
fn refusal(error: &ConnectionError) -> Option<Error> {
    use ConnectReturnCode::{BadUserNamePassword, Banned, NotAuthorized};
    let (cause, remedy) = match error {
        ConnectionError::ConnectionRefused(BadUserNamePassword | NotAuthorized | Banned) => {
            ("the broker refused the login".to_owned(), "check --user and the password")
        }
        ConnectionError::Tls(TlsError::Io(error)) if error.kind() != io::ErrorKind::InvalidData => return None,
        ConnectionError::Tls(error) => (
            format!("TLS failed ({error})"),
            "check --ca-file, and that the host is named as in the broker's certificate",
        ),
        _ => return None,
    };
    Some(Error::new(ErrorKind::Broker, cause, remedy))
}
