//! The true cause and the remedy of each way in which a connection to a broker fails.

use std::io;

use rumqttc::TlsError;
use rumqttc::v5::mqttbytes::Error as PacketError;
use rumqttc::v5::mqttbytes::v5::{ConnectReturnCode, DisconnectReasonCode, SubscribeReasonCode};
use rumqttc::v5::{ConnectionError, StateError};
use rustls::{AlertDescription, CertificateError};

use crate::error::{Error, ErrorKind};

/// The reason code "Packet too large", which some brokers put where the specification does not allow it.
const PACKET_TOO_LARGE: u8 = 0x95;

pub(super) const RAISE_LIMIT: &str = "raise the broker's limit (Mosquitto: max_packet_size, message_size_limit)";
const NEW_CERTIFICATE: &str =
    "give the broker a certificate of version 3 that is not a CA's and has a subjectAltName; docs/sensors.md shows how";

pub(super) enum ConnectionFailure {
    /// Trying again will not mend it.
    Refusal(Error),
    /// It may pass.
    Outage(String),
    /// The other end hung up, or answered with something that is not MQTT 5.
    HungUp,
    /// The last will must not be retained.
    NoRetain,
    /// The broker ended the connection over the size of a message.
    TooLarge,
}

fn broker_error(cause: impl std::fmt::Display, remedy: &str) -> Error {
    Error::new(ErrorKind::Broker, cause, remedy)
}

fn refusal(cause: impl std::fmt::Display, remedy: &str) -> ConnectionFailure {
    ConnectionFailure::Refusal(broker_error(cause, remedy))
}

pub(super) fn connect_too_large() -> Error {
    broker_error("the broker takes not even the last will, for its size", RAISE_LIMIT)
}

pub(super) fn only_mqtt_3() -> Error {
    broker_error("the broker speaks only MQTT 3.1.1", "use one that speaks MQTT 5, such as Mosquitto 1.6 or later")
}

/// Why a port that takes connections may never answer.
pub(super) fn no_answer(is_tls: bool) -> String {
    let hint =
        if is_tls { "if this port is not for TLS, use mqtt://" } else { "if this port is for TLS, use mqtts://" };
    format!("it hung up without an answer; {hint}")
}

pub(super) fn refused_subscription(filter: &str, reason: SubscribeReasonCode) -> Option<Error> {
    let (why, remedy) = match reason {
        SubscribeReasonCode::Success(_) => return None,
        SubscribeReasonCode::NotAuthorized => {
            ("not authorised".into(), "let this user read it in the broker's access list")
        }
        SubscribeReasonCode::WildcardSubscriptionsNotSupported => ("no wildcards".into(), "turn them on in the broker"),
        other => (format!("{other:?}"), "see the broker's log and its access list"),
    };
    Some(broker_error(format!("the broker refused the subscription to {filter} ({why})"), remedy))
}

impl From<&ConnectionError> for ConnectionFailure {
    fn from(error: &ConnectionError) -> Self {
        match error {
            ConnectionError::ConnectionRefused(code) => of_connack(*code),
            ConnectionError::MqttState(StateError::ServerDisconnect { reason_code, .. }) => of_disconnect(*reason_code),
            ConnectionError::Io(error)
            | ConnectionError::Tls(TlsError::Io(error))
            | ConnectionError::MqttState(StateError::Io(error) | StateError::Deserialization(PacketError::Io(error))) => {
                of_io(error)
            }
            ConnectionError::Tls(TlsError::DNSName(_)) => {
                refusal("no certificate can name this host", "check --broker")
            }
            ConnectionError::MqttState(StateError::Deserialization(PacketError::InvalidConnectReturnCode(
                PACKET_TOO_LARGE,
            ))) => Self::TooLarge,
            ConnectionError::MqttState(StateError::ConnectionAborted | StateError::Deserialization(_))
            | ConnectionError::NotConnAck(_) => Self::HungUp,
            ConnectionError::Timeout(_) | ConnectionError::MqttState(StateError::AwaitPingResp) => {
                Self::Outage("it does not answer".into())
            }
            other => Self::Outage(other.to_string()),
        }
    }
}

fn of_connack(code: ConnectReturnCode) -> ConnectionFailure {
    use ConnectReturnCode as Code;
    match code {
        Code::RetainNotSupported => ConnectionFailure::NoRetain,
        Code::BadUserNamePassword | Code::NotAuthorized | Code::Banned => {
            refusal("the broker refused the login", "check --user and the password, or --cert-file")
        }
        Code::RefusedProtocolVersion | Code::UnsupportedProtocolVersion => ConnectionFailure::Refusal(only_mqtt_3()),
        Code::PacketTooLarge => ConnectionFailure::Refusal(connect_too_large()),
        Code::BadClientId | Code::ClientIdentifierNotValid => {
            refusal("the broker refused the client's identifier", "let it take those that begin with hopcast-")
        }
        Code::ServiceUnavailable | Code::ServerUnavailable | Code::ServerBusy => {
            ConnectionFailure::Outage("the broker is busy or unavailable".into())
        }
        other => ConnectionFailure::Outage(format!("the broker answered {other:?}; see its log")),
    }
}

fn of_disconnect(code: DisconnectReasonCode) -> ConnectionFailure {
    match code {
        DisconnectReasonCode::PacketTooLarge => ConnectionFailure::TooLarge,
        DisconnectReasonCode::NotAuthorized => refusal(
            "the broker hung up over a topic that this user may not use",
            "allow it in the broker's access list",
        ),
        other => ConnectionFailure::Outage(format!("the broker hung up with {other:?}")),
    }
}

fn of_io(error: &io::Error) -> ConnectionFailure {
    use io::ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof};
    match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(error) => of_tls(error),
        None if matches!(error.kind(), BrokenPipe | ConnectionReset | UnexpectedEof) => ConnectionFailure::HungUp,
        None => ConnectionFailure::Outage(error.to_string()),
    }
}

fn of_tls(error: &rustls::Error) -> ConnectionFailure {
    use AlertDescription as Alert;
    let (cause, remedy) = match error {
        rustls::Error::InvalidCertificate(flaw) => of_certificate(flaw),
        rustls::Error::AlertReceived(Alert::CertificateRequired) => {
            ("the broker wants a client certificate", "give --cert-file and --key-file")
        }
        rustls::Error::AlertReceived(Alert::UnknownCA) => {
            ("the broker does not know who signed the client certificate", "use one from the authority that it trusts")
        }
        rustls::Error::AlertReceived(Alert::CertificateExpired | Alert::CertificateRevoked) => {
            ("the client certificate has expired or was revoked", "give --cert-file a new one")
        }
        rustls::Error::AlertReceived(
            Alert::BadCertificate | Alert::UnsupportedCertificate | Alert::CertificateUnknown | Alert::DecryptError,
        ) => {
            ("the broker refused the client certificate", "check --cert-file and --key-file, and see the broker's log")
        }
        // TLS 1.2 has no alert of its own for a missing certificate.
        rustls::Error::AlertReceived(Alert::HandshakeFailure) => (
            "the broker wants a client certificate, or shares no cipher with us",
            "give --cert-file and --key-file, or see the broker's log",
        ),
        rustls::Error::AlertReceived(Alert::ProtocolVersion) | rustls::Error::PeerIncompatible(_) => {
            ("the broker's TLS is too old", "let it speak TLS 1.2 or 1.3")
        }
        rustls::Error::InvalidMessage(_) => {
            ("this port does not speak TLS", "use mqtt://, or the broker's port for TLS")
        }
        other => return refusal(format!("TLS failed ({other})"), "see the broker's log"),
    };
    refusal(format!("TLS failed: {cause}"), remedy)
}

fn of_certificate(flaw: &CertificateError) -> (&'static str, &'static str) {
    use CertificateError as Flaw;
    // rustls hands these on as its verifier's own errors, whose type it does not export.
    let is = |name| format!("{flaw:?}").contains(name);
    match flaw {
        Flaw::UnknownIssuer | Flaw::BadSignature => (
            "no trusted authority signed the broker's certificate",
            "give --ca-file the certificate of the one that did",
        ),
        Flaw::NotValidForName | Flaw::NotValidForNameContext { .. } => (
            "the broker's certificate does not have this host in its subjectAltName",
            "name the host as it does, or make a certificate that lists it; a common name does not count",
        ),
        Flaw::Expired | Flaw::ExpiredContext { .. } => {
            ("the broker's certificate has expired", "renew it, or set this computer's clock")
        }
        Flaw::NotValidYet | Flaw::NotValidYetContext { .. } => {
            ("the broker's certificate is not valid yet", "set this computer's clock")
        }
        Flaw::InvalidPurpose | Flaw::InvalidPurposeContext { .. } => {
            ("the broker's certificate is not meant for a server", "give it one whose extendedKeyUsage has serverAuth")
        }
        _ if is("UnsupportedCertVersion") => ("the broker's certificate is of version 1", NEW_CERTIFICATE),
        _ if is("CaUsedAsEndEntity") => {
            ("the broker's certificate is marked as a CA's, as a plain self-signed one is", NEW_CERTIFICATE)
        }
        _ if is("UnsupportedSignatureAlgorithm") => {
            ("the broker's certificate is signed by a method that is not trusted", "sign it with SHA-256 or better")
        }
        _ => ("the broker's certificate cannot be used", NEW_CERTIFICATE),
    }
}
