//! A broker's address, login and certificates, in the client library's terms.

use std::sync::Arc;

use rumqttc::v5::MqttOptions;
use rumqttc::{NetworkOptions, TlsConfiguration, Transport};

use super::broker::{Broker, Password};
use super::tls;
use crate::error::{Error, ErrorKind, Result};

impl Broker {
    pub(super) fn options(&self, client_id: String) -> Result<MqttOptions> {
        // A certificate names an IPv6 address without brackets.
        let mut options = MqttOptions::new(client_id, self.address.host.trim_matches(['[', ']']), self.address.port);
        let mut network = NetworkOptions::new();
        network.set_tcp_nodelay(true);
        options.set_network_options(network);
        if let Some((user, Password(password))) = &self.login {
            options.set_credentials(user, password);
        }
        if self.address.is_tls {
            options.set_transport(Transport::Tls(TlsConfiguration::Rustls(Arc::new(tls::config(self)?))));
        } else if self.ca_file.is_some() || self.certificate.is_some() {
            let cause = "--ca-file and --cert-file are for TLS";
            return Err(Error::new(ErrorKind::Usage, cause, "begin the broker's address with mqtts://"));
        }
        Ok(options)
    }
}
