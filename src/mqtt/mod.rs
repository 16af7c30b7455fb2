//! Sensors, fusion and consumers, joined through an MQTT broker.

#![cfg_attr(not(feature = "mqtt"), allow(dead_code))]

mod band;
mod broker;
mod bursts;
#[cfg_attr(not(feature = "mqtt"), path = "no_client.rs")]
mod client;
#[cfg(feature = "mqtt")]
mod connection;
#[cfg(feature = "mqtt")]
mod failure;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
#[cfg(feature = "mqtt")]
mod hang_up;
mod hub;
#[cfg(test)]
mod limit_tests;
mod message;
#[cfg(feature = "mqtt")]
mod options;
mod publisher;
mod registry;
mod sensor;
#[cfg(feature = "mqtt")]
mod terms;
#[cfg(test)]
mod tests;
#[cfg(feature = "mqtt")]
mod tls;
mod topic;
mod wire;

pub(crate) use broker::{Broker, ClientCertificate, Password};
pub(crate) use hub::{Hub, HubSettings};
pub(crate) use sensor::{SensorPublisher, SensorSettings};
pub(crate) use topic::{Name, Share, Topics};
