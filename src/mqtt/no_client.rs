//! The client of a build without the `mqtt` feature, which can never be opened.

use std::time::Instant;

use super::broker::Broker;
use super::message::{ClientSetup, Message, Received};
use crate::error::{Result, not_built_in};

pub(super) enum MqttClient {}

impl MqttClient {
    pub fn open(_: &Broker, _: ClientSetup) -> Result<Self> {
        Err(not_built_in("MQTT", "mqtt"))
    }

    pub fn room(&self, _: &str) -> usize {
        match *self {}
    }

    pub fn publish(&self, _: Message) -> bool {
        match *self {}
    }

    pub fn receive(&self, _: Instant) -> Result<Option<Received>> {
        match *self {}
    }

    pub fn connection(&self) -> Option<u64> {
        match *self {}
    }

    pub fn unsent(&self) -> u64 {
        match *self {}
    }

    pub fn unread(&self) -> u64 {
        match *self {}
    }

    pub fn close(self, _: Message) -> Result<()> {
        match self {}
    }
}
