//! The program as Wireshark calls it.

use std::fs;
use std::process::Command;

use super::replay::{SHORT_IQ, simulated};
use crate::common::{failure, hopcast, json, stdout};
use crate::process::Process;

#[test]
fn installs_itself_and_answers_through_the_link() {
    let home = tempfile::tempdir().unwrap();
    let extcap =
        |arguments| stdout(hopcast(home.path(), arguments).env("HOME", home.path()).env_remove("XDG_CONFIG_HOME"));
    extcap("extcap");
    extcap("extcap");
    let links = [".config", ".local/lib"].map(|root| home.path().join(root).join("wireshark/extcap/hopcast"));
    let ask = |arguments: &str| stdout(Command::new(&links[0]).args(arguments.split_whitespace()));
    assert!(ask("--extcap-interfaces --extcap-version=4.0").contains("\ninterface {value=hopcast}"));
    assert!(ask("--extcap-dlts --extcap-interface hopcast").starts_with("dlt {number=256}"));
    assert!(!ask("--extcap-interface hopcast --extcap-capture-filter tcp").is_empty());

    let options = ask("--extcap-config --extcap-interface hopcast");
    let flags: Vec<_> = options.split("{call=").skip(1).filter_map(|rest| rest.split('}').next()).collect();
    assert!(flags.contains(&"--device"));
    flags.iter().for_each(|flag| assert_eq!(ask(&format!("--extcap-interface hopcast {flag} 20")), ""));

    assert!(links[1].exists());
    extcap("extcap --remove");
    assert!(!links.iter().any(|link| link.is_symlink()));
}

#[test]
fn leaves_another_file_of_its_name_alone() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("hopcast"), "mine").unwrap();
    assert!(failure(&mut hopcast(folder.path(), "extcap --folder ."), 1).contains("left alone"));
    assert_eq!(fs::read(folder.path().join("hopcast")).unwrap(), b"mine");
}

#[test]
fn captures_into_a_pipe() {
    let folder = simulated(SHORT_IQ);
    stdout(Command::new("mkfifo").arg(folder.path().join("pipe")));
    let arguments = "--capture --extcap-interface hopcast --fifo pipe --recording air.sigmf-meta";
    let mut capture = Process::start(&mut hopcast(folder.path(), arguments));
    let bytes = fs::read(folder.path().join("pipe")).unwrap();
    assert!(capture.end().success());
    assert_eq!(bytes[8..12], 0x1a2b_3c4d_u32.to_ne_bytes(), "Wireshark wants its own byte order");
    fs::write(folder.path().join("captured.pcapng"), bytes).unwrap();
    let packets = json(folder.path(), "decode captured.pcapng");
    assert!(packets.len() > 50 && packets.iter().all(|packet| packet["crc"] == "ok"));
}
