//! A broker's address, login and certificates, in the client library's terms.

use std::path::Path;

use rumqttc::v5::MqttOptions;
use rumqttc::{NetworkOptions, Transport};

use super::broker::{Broker, Password};
use crate::error::{Error, ErrorKind, Result};

/// Where Debian and its relatives keep the certificate authorities that the system trusts.
const SYSTEM_AUTHORITIES: &str = "/etc/ssl/certs/ca-certificates.crt";

impl Broker {
    pub(super) fn options(&self, client_id: String) -> Result<MqttOptions> {
        let mut options = MqttOptions::new(client_id, &self.address.host, self.address.port);
        let mut network = NetworkOptions::new();
        network.set_tcp_nodelay(true);
        options.set_network_options(network);
        if let Some((user, Password(password))) = &self.login {
            options.set_credentials(user, password);
        }
        if self.address.is_tls {
            let path = self.ca_file.as_deref().unwrap_or(Path::new(SYSTEM_AUTHORITIES));
            let authorities = std::fs::read(path).map_err(|error| {
                Error::new(ErrorKind::Io, error, "name the broker's certificate authority with --ca-file")
                    .about(path.display())
            })?;
            options.set_transport(Transport::tls(authorities, None, None));
        } else if self.ca_file.is_some() {
            return Err(Error::new(
                ErrorKind::Usage,
                "--ca-file is for TLS",
                "begin the broker's address with mqtts://",
            ));
        }
        Ok(options)
    }
}
