//! A scratch folder to run the program in, and the recordings that most tests start from.

use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;

use serde_json::Value;
use tempfile::TempDir;

use crate::common::{self, json_values};

/// The settings of [`CLIP`], which holds channel 17 alone.
pub const TUNING: &str = "--rate 4M --center 2440M";
pub const CLIP_RATE_HZ: f64 = 4e6;

/// Two connections, one of each algorithm, for long enough to know all about them.
pub const LINKS: &str = "--duration 4s --connection csa=1,interval=15ms,map=20 --connection csa=2,interval=20ms,map=12";

/// What `analyze` and the simulator's truth both say of a connection.
const PARAMETERS: [&str; 6] = ["access_address", "csa", "interval_ms", "channel_map", "hop_increment", "crc_init"];

pub struct IqClip {
    pub ci8: Vec<u8>,
    pub packets: Vec<Value>,
}

/// Twelve advertisements.
pub static CLIP: LazyLock<IqClip> = LazyLock::new(|| {
    let folder = Folder::new();
    folder.simulate(&format!("-o clip.ci8 {TUNING} --train count=12,level=25"));
    IqClip { ci8: folder.read("clip.ci8"), packets: folder.json("clip.truth.jsonl") }
});

pub struct Finished {
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    /// What a command that must succeed prints.
    #[track_caller]
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert!(output.status.success(), "{command:?}: {}: {stderr}", output.status);
        Self { stdout, stderr }
    }
}

pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// With one file in it.
    pub fn with(name: &str, bytes: impl AsRef<[u8]>) -> Self {
        let folder = Self::new();
        folder.write(name, bytes);
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.read(name)).unwrap()
    }

    pub fn json(&self, name: &str) -> Vec<Value> {
        json_values(&self.text(name))
    }

    pub fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(self.0.path()).unwrap();
        let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    pub fn command(&self, arguments: &str) -> Command {
        common::hopcast(self.0.path(), arguments)
    }

    /// A line of shell, in which `$HOPCAST` is the program.
    pub fn shell(&self, line: &str) -> Command {
        let mut command = Command::new("sh");
        command.current_dir(self.0.path()).env("HOPCAST", env!("CARGO_BIN_EXE_hopcast")).args(["-c", line]);
        command
    }

    #[track_caller]
    pub fn run(&self, arguments: &str) -> Finished {
        Finished::of(&mut self.command(arguments))
    }

    #[track_caller]
    pub fn simulate(&self, arguments: &str) {
        self.run(&format!("simulate {arguments}"));
    }

    /// The packets of an input that gives no cause for a warning.
    #[track_caller]
    pub fn packets(&self, input: &str) -> Vec<Value> {
        let run = self.run(&format!("decode {input} --json"));
        assert_eq!(run.stderr, "", "{input}");
        json_values(&run.stdout)
    }

    /// The packets of an input of which this is said.
    #[track_caller]
    pub fn packets_with_warning(&self, input: &str, words: &str) -> Vec<Value> {
        let run = self.run(&format!("decode {input} --json"));
        assert!(run.stderr.contains(words), "{input}: {words:?} is not in {:?}", run.stderr);
        json_values(&run.stdout)
    }

    #[track_caller]
    pub fn connections(&self, input: &str) -> Vec<Value> {
        parameters(&common::json(self.0.path(), &format!("analyze {input}"))[0])
    }

    /// The connections that the simulator put in the recording with this stem.
    pub fn true_connections(&self, stem: &str) -> Vec<Value> {
        parameters(&self.json(&format!("{stem}.truth.json"))[0])
    }

    /// Checks that a command fails with one line, which holds all of `words`.
    #[track_caller]
    pub fn assert_refused(&self, arguments: &str, words: &[&str]) {
        assert_one_error(&mut self.command(arguments), words);
    }
}

#[track_caller]
pub fn assert_one_error(command: &mut Command, words: &[&str]) {
    let message = common::failure(command, 1);
    assert!(message.starts_with("error: ") && message.lines().count() == 1, "{command:?}: {message}");
    assert!(words.iter().all(|word| message.contains(word)), "{command:?}: {words:?} are not all in {message:?}");
}

/// Each connection's parameters, by address.
pub fn parameters(document: &Value) -> Vec<Value> {
    let mut links = fields(document["connections"].as_array().unwrap(), &PARAMETERS);
    links.sort_by_key(|link| link["access_address"].to_string());
    links
}

/// The objects with only these fields.
pub fn fields(objects: &[Value], names: &[&str]) -> Vec<Value> {
    objects.iter().map(|object| names.iter().map(|&name| (name, object[name].clone())).collect()).collect()
}

pub fn seconds(packet: &Value) -> f64 {
    packet["time_s"].as_f64().unwrap()
}

/// The same packets, that much later.
pub fn delayed(packets: &[Value], delay_s: f64) -> Vec<Value> {
    let mut packets = packets.to_vec();
    packets.iter_mut().for_each(|packet| packet["time_s"] = (seconds(packet) + delay_s).into());
    packets
}

/// The same packets, with the first at time zero.
pub fn from_zero(packets: &[Value]) -> Vec<Value> {
    delayed(packets, -seconds(&packets[0]))
}

pub fn json_lines(values: &[Value]) -> String {
    values.iter().map(|value| format!("{value}\n")).collect()
}

/// Checks that two lists hold the same packets, to within `tolerance_s`.
#[track_caller]
pub fn assert_packets_within(found: &[Value], expected: &[Value], tolerance_s: f64) {
    const CONTENT: [&str; 5] = ["channel", "access_address", "phy", "pdu", "crc"];

    assert!(!expected.is_empty());
    for (index, (got, wanted)) in fields(found, &CONTENT).iter().zip(&fields(expected, &CONTENT)).enumerate() {
        let (time_s, true_s) = (seconds(&found[index]), seconds(&expected[index]));
        assert_eq!(got, wanted, "packet {index}, at {time_s} s for {true_s} s");
        assert!((time_s - true_s).abs() <= tolerance_s, "packet {index} is at {time_s} s, not {true_s} s");
    }
    assert_eq!(found.len(), expected.len());
}

#[track_caller]
pub fn assert_packets(found: &[Value], expected: &[Value]) {
    assert_packets_within(found, expected, 0.3e-6);
}
