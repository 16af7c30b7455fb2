//! Packets and results on their way to files, or to Wireshark.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::PathBuf;

use super::Stop;
use super::write_queue::{QueueTarget, WriteQueue};
use crate::ble::ChannelSet;
use crate::error::{Result, io_error};
use crate::forecast::Access;
use crate::input::Description;
use crate::observation::Observation;
use crate::output::file::{Mode, is_pipe_or_device};
use crate::output::pcapng::PcapngWriter;
use crate::output::{Outputs, Subject};
use crate::time::Time;
use crate::track::Connection;
use crate::track::piconets::Piconet;

/// Where the packets go.
pub(crate) enum Target {
    /// Each in the format that its ending names.
    Files(Vec<PathBuf>),
    /// A pipe that takes pcapng.
    Wireshark(PathBuf),
}

impl Target {
    /// Fails as opening it would, but changes no file.
    pub(super) fn rehearse(&self, source: &Description) -> Result<()> {
        let Self::Files(paths) = self else { return Ok(()) };
        // What is written to a pipe or a device cannot be taken back.
        let paths: Vec<PathBuf> = paths.iter().filter(|path| !is_pipe_or_device(path)).cloned().collect();
        Outputs::create(&paths, Subject::Packets, Mode::Atomic, std::slice::from_ref(source)).map(drop)
    }
}

enum Item {
    Observation(Observation),
    Connections(Time, Vec<Connection>),
    Piconets(Time, Vec<Piconet>),
    Access(Access),
}

pub(super) struct Files {
    queue: Option<WriteQueue<Item>>,
    batch: Vec<Item>,
    listening: ChannelSet,
    /// The end of the last batch that found room.
    written_until: Option<Time>,
    /// Items that found none.
    pub unwritten: u64,
}

impl Files {
    pub fn open(target: Target, source: &Description, waits: bool, stop: &Stop) -> Result<Self> {
        let destination: Option<Box<dyn QueueTarget<Item>>> = match target {
            Target::Files(paths) if paths.is_empty() => None,
            Target::Files(paths) => {
                Some(Box::new(Outputs::create(&paths, Subject::Packets, Mode::Live, std::slice::from_ref(source))?))
            }
            Target::Wireshark(path) => {
                let pipe = File::create(&path).and_then(|pipe| PcapngWriter::new(BufWriter::new(pipe), source.started));
                Some(Box::new(pipe.map_err(|error| io_error(path.display(), error))?))
            }
        };
        let queue = destination.map(|destination| WriteQueue::open(destination, waits, stop)).transpose()?;
        Ok(Self { queue, batch: Vec::new(), listening: ChannelSet::EMPTY, written_until: None, unwritten: 0 })
    }

    /// Items are handed on at each `Elapsed`.
    pub fn observe(&mut self, observation: Observation) {
        let Some(queue) = &mut self.queue else { return };
        let elapsed = matches!(observation, Observation::Elapsed(_)).then(|| observation.time());
        if let Observation::Listening(_, channels) = observation {
            self.listening = channels;
        }
        self.batch.push(Item::Observation(observation));
        let Some(now) = elapsed else { return };
        if queue.send(std::mem::take(&mut self.batch)) {
            self.written_until = Some(now);
        } else {
            self.unwritten = queue.dropped;
            // Or the file would claim that the air was silent meanwhile.
            let gap = self.written_until.map(|start| Observation::Listening(start, ChannelSet::EMPTY));
            self.batch
                .extend(gap.into_iter().chain([Observation::Listening(now, self.listening)]).map(Item::Observation));
        }
    }

    pub fn connections(&mut self, now: Time, connections: &[Connection]) {
        if self.queue.is_some() {
            self.batch.push(Item::Connections(now, connections.to_vec()));
        }
    }

    pub fn piconets(&mut self, now: Time, piconets: &[Piconet]) {
        if self.queue.is_some() {
            self.batch.push(Item::Piconets(now, piconets.to_vec()));
        }
    }

    /// Ends with what is known and foretold at `now`.
    pub fn close(&mut self, now: Time, connections: &[Connection], accesses: Vec<Access>) -> Result<()> {
        self.connections(now, connections);
        let Some(mut queue) = self.queue.take() else { return Ok(()) };
        queue.waits = true;
        queue.send(self.batch.drain(..).chain(accesses.into_iter().map(Item::Access)).collect());
        queue.close()
    }
}

impl QueueTarget<Item> for Outputs {
    fn is_pipe(&self) -> bool {
        false
    }

    fn write(&mut self, item: Item) -> Result<()> {
        match item {
            Item::Observation(observation) => self.observe(&observation),
            Item::Connections(now, connections) => self.connections(now, &connections),
            Item::Piconets(now, piconets) => Outputs::piconets(self, now, &piconets),
            Item::Access(access) => self.access(&access),
        }
    }

    fn flush(&mut self) -> Result<()> {
        Outputs::flush(self)
    }

    fn finish(self: Box<Self>) -> Result<()> {
        Outputs::finish(*self)
    }
}

const PIPE: &str = "the pipe to Wireshark";

impl QueueTarget<Item> for PcapngWriter<BufWriter<File>> {
    fn is_pipe(&self) -> bool {
        true
    }

    fn write(&mut self, item: Item) -> Result<()> {
        let Item::Observation(observation) = item else { return Ok(()) };
        self.observe(&observation).map_err(|error| io_error(PIPE, error))
    }

    fn flush(&mut self) -> Result<()> {
        self.get_mut().flush().map_err(|error| io_error(PIPE, error))
    }
}
