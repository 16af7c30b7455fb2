//! Where a broker is, and how to be let in.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use crate::error::{Error, ErrorKind, Result, io_error};

const PLAIN_PORT: u16 = 1883;
const TLS_PORT: u16 = 8883;
/// What MQTT can carry.
const LONGEST_PASSWORD: usize = u16::MAX as usize;

/// `mqtt://host:port`, or `mqtts://host:port` for TLS. Scheme and port may be left out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Address {
    pub(super) host: String,
    pub(super) port: u16,
    pub(super) is_tls: bool,
}

impl FromStr for Address {
    type Err = Error;

    /// No error repeats the text, which may hold a password.
    fn from_str(text: &str) -> Result<Self> {
        let wrong = |cause, remedy| Error::new(ErrorKind::Usage, cause, remedy).about("--broker");
        if text.contains('@') {
            return Err(wrong("a user or password in the address is open to view", "use --user and --password-file"));
        }
        let malformed =
            || wrong("this is not a broker's address", "write mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS");
        let (is_tls, rest) = match text.split_once("://").unwrap_or(("mqtt", text)) {
            ("mqtt" | "tcp", rest) => (false, rest.trim_end_matches('/')),
            ("mqtts" | "ssl", rest) => (true, rest.trim_end_matches('/')),
            _ => return Err(malformed()),
        };
        let (host, port) = match rest.rsplit_once(':').filter(|_| !rest.ends_with(']')) {
            Some((host, port)) => (host, port.parse().map_err(|_| malformed())?),
            None => (rest, if is_tls { TLS_PORT } else { PLAIN_PORT }),
        };
        let is_host = host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.:[]".contains(&byte));
        if host.is_empty() || !is_host {
            return Err(malformed());
        }
        Ok(Self { host: host.to_owned(), port, is_tls })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{}:{}", if self.is_tls { "mqtts" } else { "mqtt" }, self.host, self.port)
    }
}

/// It has no `Debug` or `Display`, so it cannot reach a log.
pub(crate) struct Password(pub(super) String);

impl Password {
    /// The first line of `text`.
    pub fn new(text: &str) -> Result<Self> {
        let line = text.lines().next().unwrap_or_default();
        if !(1..=LONGEST_PASSWORD).contains(&line.len()) {
            return Err(Error::new(
                ErrorKind::Settings,
                "the password is empty or too long",
                "put it on the first line",
            ));
        }
        Ok(Self(line.to_owned()))
    }

    pub fn read(path: &Path) -> Result<Self> {
        let text = std::fs::read_to_string(path).map_err(|error| io_error(path.display(), error))?;
        Self::new(&text).map_err(|error| error.about(path.display()))
    }
}

/// What proves this client to the broker, in PEM.
pub(crate) struct ClientCertificate {
    pub cert_file: PathBuf,
    /// Without one, the key is beside the certificate.
    pub key_file: Option<PathBuf>,
}

pub(crate) struct Broker {
    pub address: Address,
    pub login: Option<(String, Password)>,
    /// The authorities that vouch for it, in PEM. By default the system's.
    pub ca_file: Option<PathBuf>,
    pub certificate: Option<ClientCertificate>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_take_their_defaults_and_refuse_the_rest() {
        let shown = |text: &str| text.parse::<Address>().map(|address| address.to_string()).ok();
        assert_eq!(shown("localhost").as_deref(), Some("mqtt://localhost:1883"));
        assert_eq!(shown("mqtts://localhost/").as_deref(), Some("mqtts://localhost:8883"));
        assert_eq!(shown("[::1]").as_deref(), Some("mqtt://[::1]:1883"));
        assert_eq!(shown("mqtt://[::1]:7").as_deref(), Some("mqtt://[::1]:7"));
        for text in ["", "http://localhost", "localhost:70000", "localhost/path", "mqtt://me:secret@localhost"] {
            assert_eq!(shown(text), None, "{text}");
        }
    }
}
