//! The certificates and the key for TLS, read from their files.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use rustls::crypto::ring;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, InconsistentKeys, RootCertStore};

use super::broker::{Broker, ClientCertificate};
use crate::error::{Error, ErrorKind, Result};

/// Where Debian and its relatives keep the certificate authorities that the system trusts.
const SYSTEM_AUTHORITIES: &str = "/etc/ssl/certs/ca-certificates.crt";
/// Debian's bundle of authorities is a fifth of a MiB.
const LONGEST_PEM_BYTES: u64 = 16 << 20;

#[allow(deprecated, reason = "ring lacks post-quantum key exchange, but its successor is a far larger build")]
pub(super) fn config(broker: &Broker) -> Result<ClientConfig> {
    let builder = ClientConfig::builder_with_provider(Arc::new(ring::default_provider()))
        .with_safe_default_protocol_versions()
        .expect("ring has ciphers for the default versions")
        .with_root_certificates(authorities(broker.ca_file.as_deref())?);
    Ok(match &broker.certificate {
        // Not `with_client_auth_cert`, which refuses a certificate of version 1. Whether that will do is the broker's say.
        Some(files) => builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity(files)?))),
        None => builder.with_no_client_auth(),
    })
}

fn authorities(ca_file: Option<&Path>) -> Result<RootCertStore> {
    const REMEDY: &str = "give --ca-file the certificate of the broker's authority, in PEM";
    let (path, mut store) = (ca_file.unwrap_or(Path::new(SYSTEM_AUTHORITIES)), RootCertStore::empty());
    store.add_parsable_certificates(certificates(path, REMEDY)?);
    if store.is_empty() {
        return Err(unusable(path, "none of its certificates can be read", REMEDY));
    }
    Ok(store)
}

fn identity(ClientCertificate { cert_file, key_file }: &ClientCertificate) -> Result<CertifiedKey> {
    const REMEDY: &str = "give --key-file the private key of --cert-file, in PEM";
    let chain = certificates(cert_file, "give --cert-file this client's certificate, in PEM")?;
    let path = key_file.as_ref().unwrap_or(cert_file);
    let pem = read(path, REMEDY)?;
    if String::from_utf8_lossy(&pem).contains("ENCRYPTED") {
        let remedy = "store it without one, readable by you alone: openssl pkey -in OLD -out NEW";
        return Err(unusable(path, "the key has a passphrase", remedy));
    }
    let key = PrivateKeyDer::from_pem_slice(&pem).map_err(|_| unusable(path, "it holds no private key", REMEDY))?;
    let key = ring::sign::any_supported_type(&key).map_err(|_| {
        unusable(path, "this kind of key cannot be used", "use RSA of 2048 to 4096 bits, P-256, P-384 or Ed25519")
    })?;
    let identity = CertifiedKey::new(chain, key);
    if identity.keys_match() == Err(InconsistentKeys::KeyMismatch.into()) {
        return Err(unusable(path, &format!("it is not the key of {}", cert_file.display()), REMEDY));
    }
    Ok(identity)
}

fn certificates(path: &Path, remedy: &str) -> Result<Vec<CertificateDer<'static>>> {
    match CertificateDer::pem_slice_iter(&read(path, remedy)?).collect::<Result<Vec<_>, _>>() {
        Ok(all) if all.is_empty() => Err(unusable(path, "it holds no certificate in PEM", remedy)),
        Ok(all) => Ok(all),
        Err(_) => Err(unusable(path, "its PEM is damaged", remedy)),
    }
}

fn read(path: &Path, remedy: &str) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    match File::open(path).and_then(|file| file.take(LONGEST_PEM_BYTES + 1).read_to_end(&mut bytes)) {
        Ok(count) if count as u64 > LONGEST_PEM_BYTES => Err(unusable(path, "it is larger than 16 MiB", remedy)),
        Ok(_) => Ok(bytes),
        Err(error) => Err(Error::new(ErrorKind::Io, error, remedy).about(path.display())),
    }
}

fn unusable(path: &Path, cause: &str, remedy: &str) -> Error {
    Error::new(ErrorKind::Settings, cause, remedy).about(path.display())
}
