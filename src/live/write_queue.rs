//! Writing on a thread of its own, so that a slow disk or reader holds nothing up.

use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver, RecvTimeoutError, SendTimeoutError, Sender};

use super::Stop;
use super::worker::Worker;
use crate::error::Result;

/// Batches that may wait. There is one for each tile of samples at most, which for a file is 8 s or more. A pipe gets a
/// batch only when there is news.
const FILE_CAPACITY: usize = 16_384;
const PIPE_CAPACITY: usize = 4096;
/// Files are flushed this often, which is the most that killing the process can lose of them.
pub(super) const FILE_FLUSH: Duration = Duration::from_millis(250);
const POLL: Duration = Duration::from_millis(50);

/// Somewhere that items go.
pub(super) trait QueueTarget<T>: Send {
    /// A pipe is flushed whenever there is no more to write, and is not waited for at a stop.
    fn is_pipe(&self) -> bool;
    fn write(&mut self, item: T) -> Result<()>;
    fn flush(&mut self) -> Result<()>;

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.flush()
    }
}

pub(super) struct WriteQueue<T> {
    items: Sender<Vec<T>>,
    worker: Worker,
    is_pipe: bool,
    stop: Stop,
    /// Whether to wait for room, as when no radio is waiting for us. A pipe is waited for only until a stop.
    pub waits: bool,
    /// Items that found no room.
    pub dropped: u64,
}

impl<T: Send + 'static> WriteQueue<T> {
    pub fn open(destination: Box<dyn QueueTarget<T>>, waits: bool, stop: &Stop) -> Result<Self> {
        let is_pipe = destination.is_pipe();
        let (items, queue) = channel::bounded(if is_pipe { PIPE_CAPACITY } else { FILE_CAPACITY });
        let worker = Worker::spawn("output", stop, move || drain(&queue, destination))?;
        Ok(Self { items, worker, is_pipe, stop: stop.clone(), waits, dropped: 0 })
    }

    /// Hands `batch` on if there is room, and tells whether there was.
    pub fn send(&mut self, mut batch: Vec<T>) -> bool {
        while !batch.is_empty() {
            match self.items.send_timeout(batch, if self.waits { POLL } else { Duration::ZERO }) {
                Ok(()) => break,
                Err(SendTimeoutError::Timeout(back)) if self.waits && !(self.is_pipe && self.stop.is_requested()) => {
                    batch = back;
                }
                Err(error) => {
                    self.dropped += error.into_inner().len() as u64;
                    return false;
                }
            }
        }
        true
    }

    pub fn is_half_empty(&self) -> bool {
        self.items.capacity().is_some_and(|capacity| self.items.len() <= capacity / 2)
    }

    pub fn close(self) -> Result<()> {
        drop(self.items);
        if self.is_pipe { self.worker.join_or_leave() } else { self.worker.join() }
    }
}

fn drain<T>(queue: &Receiver<Vec<T>>, mut destination: Box<dyn QueueTarget<T>>) -> Result<()> {
    let mut flushed = Instant::now();
    loop {
        match queue.recv_timeout(POLL) {
            Ok(batch) => batch.into_iter().try_for_each(|item| destination.write(item))?,
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return destination.finish(),
        }
        if flushed.elapsed() >= FILE_FLUSH || (destination.is_pipe() && queue.is_empty()) {
            destination.flush()?;
            flushed = Instant::now();
        }
    }
}
