//! A test's own broker, and a consumer that watches it.

use std::collections::BTreeMap;
use std::fs;
use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::mpsc::{self, Receiver};

use serde_json::Value;

use crate::common::{hopcast, stdout, tool};
use crate::process::{Process, wait_for};

const SITE: &str = "hopcast/v1/default/";
pub const FUSION_STATUS: &str = "fusion/1-of-1/status";

pub struct Mosquitto {
    pub process: Process,
    pub port: u16,
    folder: PathBuf,
}

impl Mosquitto {
    /// One that lets anyone in. `None` if it is not installed.
    pub fn start(folder: &Path) -> Self {
        Self::start_with(folder, "allow_anonymous true")
    }

    pub fn start_with(folder: &Path, settings: &str) -> Self {
        // A free port may be taken before the broker has it.
        wait_for("the broker to start", || {
            let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
            // Started by root, it would otherwise become a user who cannot read the folder.
            let all = format!("user root\nlistener {port} 127.0.0.1\n{settings}\n");
            fs::write(folder.join("mosquitto.conf"), all).unwrap();
            Some(Self { process: launch(folder)?, port, folder: folder.to_owned() })
        })
    }

    /// On the same port, remembering nothing.
    pub fn restart(&mut self) {
        self.process.kill();
        self.process = wait_for("the broker to start again", || launch(&self.folder));
    }

    /// Until this many of the program's processes have connected since it last started.
    pub fn wait_for_clients(&self, count: usize) {
        wait_for("the clients", || (self.process.log().matches(" as hopcast-").count() >= count).then_some(()));
    }

    /// The program, pointed at this broker.
    pub fn hopcast(&self, arguments: &str) -> Command {
        hopcast(&self.folder, &format!("{arguments} --broker mqtt://127.0.0.1:{}", self.port))
    }

    fn client(&self, name: &str) -> Command {
        let mut command = Command::new(tool(name));
        // Lest the user's own settings for these clients apply.
        command.env("XDG_CONFIG_HOME", &self.folder).args(["-h", "127.0.0.1", "-p", &self.port.to_string()]);
        command
    }

    pub fn publish(&self, topic: &str, payload: &[u8]) {
        let file = self.folder.join("payload");
        fs::write(&file, payload).unwrap();
        stdout(self.client("mosquitto_pub").args(["-q", "1", "-t", &format!("{SITE}{topic}"), "-f"]).arg(file));
    }

    /// Returns once it has subscribed to the whole site.
    pub fn consumer(&self) -> Subscriber {
        stdout(self.client("mosquitto_pub").args(["-q", "1", "-r", "-t", &format!("{SITE}ready"), "-m", "true"]));
        let mut process = Process::start_piped(self.client("mosquitto_sub").args(["-v", "-t", &format!("{SITE}#")]));
        let (lines, (sender, receiver)) = (BufReader::new(process.child.stdout.take().unwrap()), mpsc::channel());
        std::thread::spawn(move || lines.split(b'\n').map_while(Result::ok).try_for_each(|line| sender.send(line)));
        let mut consumer = Subscriber { _process: process, receiver, messages: BTreeMap::new() };
        consumer.wait_for("ready", |_| true);
        consumer
    }
}

fn launch(folder: &Path) -> Option<Process> {
    let mut process =
        Process::start(Command::new(tool("mosquitto")).current_dir(folder).args(["-c", "mosquitto.conf"]));
    let is_running = wait_for("the broker's first words", || {
        let has_ended = process.child.try_wait().unwrap().is_some();
        (has_ended || process.log().contains(" running")).then_some(!has_ended)
    });
    assert!(is_running || process.log().contains("in use"), "{}", process.log());
    is_running.then_some(process)
}

/// `mosquitto_sub`. Topics are given from below the site.
pub struct Subscriber {
    _process: Process,
    receiver: Receiver<Vec<u8>>,
    messages: BTreeMap<String, Vec<Value>>,
}

impl Subscriber {
    /// All so far, with null for what is not JSON.
    pub fn messages(&mut self, topic: &str) -> &[Value] {
        for line in self.receiver.try_iter() {
            let line = String::from_utf8_lossy(&line);
            if let Some((topic, payload)) = line.strip_prefix(SITE).and_then(|rest| rest.split_once(' ')) {
                self.messages.entry(topic.into()).or_default().push(serde_json::from_str(payload).unwrap_or_default());
            }
        }
        self.messages.get(topic).map_or(&[], Vec::as_slice)
    }

    /// Every topic and message so far, as text.
    pub fn transcript(&mut self) -> String {
        self.messages("");
        serde_json::to_string(&self.messages).unwrap()
    }

    /// The latest message, once it is as wanted.
    #[track_caller]
    pub fn wait_for(&mut self, topic: &str, is_wanted: impl Fn(&Value) -> bool) -> Value {
        wait_for(topic, || self.messages(topic).last().filter(|message| is_wanted(message)).cloned())
    }
}

impl Drop for Subscriber {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("fusion's last status: {:?}", self.messages(FUSION_STATUS).last().map(Value::to_string));
        }
    }
}
