//! TLS, passwords and names.

use std::fs;
use std::net::TcpListener;
use std::path::Path;
use std::process::Command;

use tempfile::tempdir;

use super::mosquitto::Mosquitto;
use crate::common::{failure, hopcast, stdout, tool};
use crate::process::Process;

const PASSWORD: &str = "correct-horse";
const WRONG_PASSWORD: &str = "battery-staple";

/// A broker that wants TLS and a password. `ca.pem` vouches for it, and `other.pem` does not.
fn guarded_broker(folder: &Path) -> Mosquitto {
    let (openssl, passwd) = (tool("openssl"), tool("mosquitto_passwd"));
    let signed = "-CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
    for (name, more) in [("ca", ""), ("other", ""), ("broker", signed)] {
        let key = format!("-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key");
        let arguments = format!("req -x509 {key} -subj /CN={name} -out {name}.pem {more}");
        stdout(Command::new(&openssl).current_dir(folder).args(arguments.split_whitespace()));
    }
    stdout(Command::new(passwd).current_dir(folder).args(["-c", "-b", "users", "hall", PASSWORD]));
    fs::write(folder.join("right"), format!("{PASSWORD}\n")).unwrap();
    fs::write(folder.join("wrong"), WRONG_PASSWORD).unwrap();
    Mosquitto::start_with(folder, "certfile broker.pem\nkeyfile broker.key\npassword_file users")
}

#[needs::test(mosquitto, openssl)]
fn tls_and_a_password_let_the_right_ones_in_and_the_password_is_never_shown() {
    let folder = tempdir().unwrap();
    let broker = guarded_broker(folder.path());
    let secure = |arguments: &str| {
        hopcast(folder.path(), &format!("{arguments} --broker mqtts://127.0.0.1:{} --user hall", broker.port))
    };
    let mut said = String::new();
    for (options, cause) in [
        ("--ca-file ca.pem --password-file wrong", "refused the login"),
        ("--ca-file other.pem --password-file right", "TLS failed: no trusted authority"),
        ("--ca-file right --password-file right", "right: it holds no certificate"),
    ] {
        let message = failure(&mut secure(&format!("fuse {options}")), 1);
        assert!(message.contains(cause), "{message}");
        said += &message;
    }
    stdout(&mut hopcast(folder.path(), "simulate -o air.jsonl --duration 60s --connection address=481ad7d7"));
    let mut fusion = Process::start(&mut secure("fuse --ca-file ca.pem --password-file right"));
    let mut sensor =
        Process::start(secure("live air.jsonl --sensor s --ca-file ca.pem").env("HOPCAST_MQTT_PASSWORD", PASSWORD));
    fusion.wait_for_log("481ad7d7 locked");
    for process in [&mut sensor, &mut fusion] {
        process.stop();
        said += &process.log();
    }
    assert!(!said.contains(PASSWORD) && !said.contains(WRONG_PASSWORD));
}

#[test]
fn wrong_usage_is_refused_before_anything_is_sent() {
    let folder = tempdir().unwrap();
    stdout(&mut hopcast(folder.path(), "simulate -o air.jsonl"));
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let at = listener.local_addr().unwrap();
    for (arguments, cause) in [
        (format!("fuse --broker mqtt://hall:{PASSWORD}@{at}"), "--password-file"),
        (format!("fuse --broker {at} --password {PASSWORD}"), "--password-file"),
        (format!("fuse --broker {at} --user hall"), "needs a password"),
        (format!("fuse --broker {at} --ca-file ca.pem"), "mqtts://"),
        (format!("fuse --broker {at} --cert-file me.pem"), "mqtts://"),
        (format!("fuse --broker {at} --key-file me.key"), "--cert-file"),
        (format!("fuse --broker {at} --site +"), "cannot be part of a topic"),
        (format!("fuse --broker {at} --share 3-of-2"), "not a share"),
        (format!("live air.jsonl --broker {at} --sensor a/../#"), "cannot be part of a topic"),
        (format!("live air.jsonl --broker {at}"), "--sensor"),
        ("fuse".into(), "--broker"),
    ] {
        let message = failure(hopcast(folder.path(), &arguments).env_remove("HOPCAST_MQTT_PASSWORD"), 2);
        assert!(message.contains(cause) && !message.contains(PASSWORD), "{arguments}: {message}");
    }
    assert!(listener.accept().is_err());
}
