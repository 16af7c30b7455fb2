//! Certificates that cannot be used, and client certificates.

use std::fs;
use std::path::Path;
use std::process::Command;

use tempfile::{TempDir, tempdir};

use super::mosquitto::Mosquitto;
use crate::common::{hopcast, stdout, tool};
use crate::process::Process;

const SIGNED: &str = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE";
const FOR_LOOPBACK: &str = "-addext subjectAltName=IP:127.0.0.1";

fn openssl(folder: &Path, arguments: &str) {
    stdout(Command::new(tool("openssl")).current_dir(folder).args(arguments.split_whitespace()));
}

/// Makes `name.key`, and with `-x509` among the `options` its certificate `name.pem`; else that is a request for one.
fn request(folder: &Path, name: &str, options: &str) {
    let key = format!("-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key");
    openssl(folder, &format!("req {key} -subj /CN={name} -out {name}.pem {options}"));
}

/// Signs as Mosquitto's manual does, which before OpenSSL 3.2 gives version 1. Tells whether it did.
fn sign_without_extensions(folder: &Path, name: &str) -> bool {
    request(folder, name, "");
    openssl(folder, &format!("x509 -req -in {name}.pem -CA ca.pem -CAkey ca.key -CAcreateserial -out signed.pem"));
    fs::rename(folder.join("signed.pem"), folder.join(format!("{name}.pem"))).unwrap();
    let mut show = Command::new(tool("openssl"));
    stdout(show.current_dir(folder).args(["x509", "-text", "-in", &format!("{name}.pem")])).contains("Version: 1")
}

/// A folder with an authority `ca`, a sound certificate `broker`, and a short recording.
fn site() -> TempDir {
    let folder = tempdir().unwrap();
    request(folder.path(), "ca", "-x509");
    request(folder.path(), "broker", &format!("-x509 {SIGNED} {FOR_LOOPBACK}"));
    stdout(&mut hopcast(folder.path(), "simulate -o air.jsonl --duration 0.2 --connections 1"));
    folder
}

fn serve(folder: &Path, name: &str, more: &str) -> Mosquitto {
    Mosquitto::start_with(folder, &format!("allow_anonymous true\ncertfile {name}.pem\nkeyfile {name}.key\n{more}"))
}

fn secure(folder: &Path, broker: &Mosquitto, arguments: &str) -> Command {
    hopcast(folder, &format!("{arguments} --broker mqtts://127.0.0.1:{}", broker.port))
}

/// Waits for `fuse` to name this cause.
#[track_caller]
fn blames(folder: &Path, broker: &Mosquitto, options: &str, cause: &str) {
    let fusion = Process::start(&mut secure(folder, broker, &format!("fuse {options}")));
    fusion.wait_for_log(cause);
}

#[needs::test(mosquitto, openssl)]
fn each_unusable_certificate_of_a_broker_gets_its_own_cause() {
    let site = site();
    let folder = site.path();
    request(folder, "own", &format!("-x509 {FOR_LOOPBACK}"));
    request(folder, "elsewhere", &format!("-x509 {SIGNED} -addext subjectAltName=DNS:broker.invalid"));
    request(folder, "client", &format!("-x509 {SIGNED} {FOR_LOOPBACK} -addext extendedKeyUsage=clientAuth"));
    let of_plain = if sign_without_extensions(folder, "plain") { "is of version 1" } else { "subjectAltName" };
    for (name, authority, cause) in [
        ("own", "own", "marked as a CA's"),
        ("plain", "ca", of_plain),
        ("elsewhere", "ca", "does not have this host"),
        ("client", "ca", "not meant for a server"),
    ] {
        blames(folder, &serve(folder, name, ""), &format!("--ca-file {authority}.pem"), cause);
    }
}

#[needs::test(mosquitto, openssl)]
fn the_wrong_scheme_for_a_port_is_named() {
    let site = site();
    let with_tls = serve(site.path(), "broker", "");
    Process::start(&mut with_tls.hopcast("fuse")).wait_for_log("use mqtts://");
    blames(site.path(), &Mosquitto::start(site.path()), "--ca-file ca.pem", "use mqtt://");
}

#[needs::test(mosquitto, openssl)]
fn a_client_certificate_lets_a_sensor_in_under_its_name() {
    let site = site();
    let folder = site.path();
    request(folder, "hall", &format!("-x509 {SIGNED}"));
    request(folder, "stranger", "-x509");
    sign_without_extensions(folder, "old");
    openssl(folder, "ec -in hall.key -out sec1.key");
    openssl(folder, "pkey -in hall.key -aes128 -passout pass:word -out locked.key");
    let both = ["hall.key", "hall.pem"].map(|name| fs::read(folder.join(name)).unwrap()).concat();
    fs::write(folder.join("both.pem"), both).unwrap();
    fs::File::create(folder.join("huge.pem")).unwrap().set_len((16 << 20) + 1).unwrap();
    fs::write(folder.join("acl"), "pattern write hopcast/v1/default/sensors/%u/#\n").unwrap();
    let broker =
        serve(folder, "broker", "cafile ca.pem\nrequire_certificate true\nuse_identity_as_username true\nacl_file acl");
    for options in [
        "hall --cert-file hall.pem --key-file hall.key",
        "hall --cert-file hall.pem --key-file sec1.key",
        "hall --cert-file both.pem",
        "old --cert-file old.pem --key-file old.key",
    ] {
        stdout(&mut secure(folder, &broker, &format!("live air.jsonl --ca-file ca.pem --sensor {options}")));
    }
    for (options, cause) in [
        ("", "wants a client certificate"),
        ("--cert-file stranger.pem --key-file stranger.key", "who signed the client certificate"),
        ("--cert-file hall.pem --key-file old.key", "old.key: it is not the key of hall.pem"),
        ("--cert-file hall.pem --key-file locked.key", "locked.key: the key has a passphrase"),
        ("--cert-file hall.pem", "hall.pem: it holds no private key"),
        ("--cert-file hall.key", "hall.key: it holds no certificate"),
        ("--cert-file huge.pem", "huge.pem: it is larger than 16 MiB"),
        ("--cert-file absent.pem", "absent.pem: No such file"),
    ] {
        blames(folder, &broker, &format!("--ca-file ca.pem {options}"), cause);
    }
}
