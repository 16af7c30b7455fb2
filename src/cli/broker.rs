//! The options for reaching an MQTT broker, and for publishing as a sensor.

use std::path::PathBuf;

use crate::error::{Error, ErrorKind, Result};
use crate::mqtt::{Broker, ClientCertificate, Name, Password, SensorPublisher, SensorSettings, Share, Topics};

const PASSWORD_VARIABLE: &str = "HOPCAST_MQTT_PASSWORD";

#[derive(clap::Args)]
#[command(next_help_heading = "MQTT")]
pub(super) struct BrokerArgs {
    /// The broker: mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS
    // As text, since clap's own errors would repeat a password that was put in it.
    #[arg(long, value_name = "ADDRESS")]
    broker: Option<String>,
    /// The site, whose sensors are fused together
    #[arg(long, value_name = "NAME", default_value = "default", requires = "broker")]
    site: Name,
    /// Log in as this user, with the password from --password-file or $HOPCAST_MQTT_PASSWORD
    #[arg(long, value_name = "NAME", requires = "broker")]
    user: Option<String>,
    /// A file whose first line is the password
    #[arg(long, value_name = "FILE", requires = "user")]
    password_file: Option<PathBuf>,
    /// The certificate authority that vouches for the broker, in PEM [default: the system's]
    #[arg(long, value_name = "FILE", requires = "broker")]
    ca_file: Option<PathBuf>,
    /// A client certificate to show the broker, in PEM
    #[arg(long, value_name = "FILE", requires = "broker")]
    cert_file: Option<PathBuf>,
    /// Its private key, in PEM and without a passphrase [default: in --cert-file]
    #[arg(long, value_name = "FILE", requires = "cert_file")]
    key_file: Option<PathBuf>,
}

impl BrokerArgs {
    pub fn topics(&self) -> Topics {
        Topics::of(&self.site)
    }

    pub fn broker(&self) -> Result<Option<Broker>> {
        let Some(address) = &self.broker else { return Ok(None) };
        let address = address.parse()?;
        let login = self.user.clone().map(|user| self.password().map(|password| (user, password))).transpose()?;
        let certificate =
            self.cert_file.clone().map(|cert_file| ClientCertificate { cert_file, key_file: self.key_file.clone() });
        Ok(Some(Broker { address, login, ca_file: self.ca_file.clone(), certificate }))
    }

    fn password(&self) -> Result<Password> {
        match (&self.password_file, std::env::var(PASSWORD_VARIABLE)) {
            (Some(path), _) => Password::read(path),
            (None, Ok(text)) => Password::new(&text).map_err(|error| error.about(PASSWORD_VARIABLE)),
            (None, Err(_)) => Err(Error::new(
                ErrorKind::Usage,
                "--user needs a password",
                format!("give --password-file, or set {PASSWORD_VARIABLE}"),
            )),
        }
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "MQTT", mut_arg("broker", |broker| broker.requires("sensor")))]
pub(super) struct PublishArgs {
    #[command(flatten)]
    broker: BrokerArgs,
    /// Publish the packets' timing and headers under this name, for `hopcast fuse`
    #[arg(long, value_name = "NAME", requires = "broker")]
    sensor: Option<Name>,
    /// Publish payloads too
    #[arg(long, requires = "sensor")]
    payloads: bool,
    /// Split the packets by address for this many `hopcast fuse --share` processes
    #[arg(long, value_name = "N", default_value_t = 1, requires = "sensor")]
    shares: u8,
}

impl PublishArgs {
    /// `None` if no broker was named.
    pub fn connect(&self) -> Result<Option<SensorPublisher>> {
        let Some((broker, name)) = self.broker.broker()?.zip(self.sensor.clone()) else { return Ok(None) };
        let (topics, shares) = (self.broker.topics(), Share::all(self.shares)?);
        SensorPublisher::connect(&broker, SensorSettings { topics, name, shares, payloads: self.payloads }).map(Some)
    }
}
