//! Why a broker hangs up on our CONNECT, found by asking it in simpler ways. No password is sent.

use std::time::Duration;

use rumqttc::v5;

use super::failure;
use crate::error::Error;

const CLIENT_ID: &str = "hopcast";
/// How long a trial connection waits for an answer. Judged: several round trips of a slow network.
const PATIENCE: Duration = Duration::from_secs(2);

/// What it would mean if the broker hung up again. The first time, it may only have been starting.
pub(super) fn suspect(ours: &v5::MqttOptions) -> Option<Error> {
    if answers_bare_connect(ours) {
        Some(failure::connect_too_large())
    } else {
        answers_mqtt_3(ours).then(failure::only_mqtt_3)
    }
}

/// With no last will, it is a tenth of the size. Any CONNACK will do.
fn answers_bare_connect(ours: &v5::MqttOptions) -> bool {
    let (host, port) = ours.broker_address();
    let mut options = v5::MqttOptions::new(CLIENT_ID, host, port);
    options.set_transport(ours.transport()).set_outgoing_inflight_upper_limit(1);
    let (_client, mut connection) = v5::Client::new(options, 1);
    matches!(connection.recv_timeout(PATIENCE), Ok(Ok(_) | Err(v5::ConnectionError::ConnectionRefused(_))))
}

/// The library cannot read what a broker of 3.1.1 answers to MQTT 5, and takes it for hanging up.
fn answers_mqtt_3(ours: &v5::MqttOptions) -> bool {
    let (host, port) = ours.broker_address();
    let mut options = rumqttc::MqttOptions::new(CLIENT_ID, host, port);
    options.set_transport(ours.transport());
    let (_client, mut connection) = rumqttc::Client::new(options, 1);
    matches!(connection.recv_timeout(PATIENCE), Ok(Ok(_) | Err(rumqttc::ConnectionError::ConnectionRefused(_))))
}
