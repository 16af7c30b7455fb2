//! The receiver pushes its observations; these adapters let them be pulled.

use std::collections::VecDeque;
use std::thread;

use crossbeam::channel::{Sender, bounded};

use super::diagnosis::Harvest;
use crate::error::{Error, ErrorKind, Result};
use crate::input::{Description, Items};
use crate::observation::Observation;
use crate::receiver::{self, BitstreamReceiver, Hearing, Pace};
use crate::samples::{BitBlock, SampleSource};

/// Observations cross between threads in batches, at least one for each batch of samples.
const BATCH_LEN: usize = 1024;
const WAITING_BATCHES: usize = 16;

pub(super) fn from_samples(
    source: Box<dyn SampleSource>,
    description: Description,
    hearing: Hearing,
    harvest: Harvest,
) -> Items<Observation> {
    Box::new(std::iter::once_with(move || start(source, description, hearing, harvest)).flatten())
}

fn start(
    source: Box<dyn SampleSource>,
    description: Description,
    hearing: Hearing,
    harvest: Harvest,
) -> Items<Observation> {
    let (sender, batches) = bounded(WAITING_BATCHES);
    let spawned = thread::Builder::new()
        .name("capture".to_owned())
        .spawn(move || run(source, &description, hearing, harvest, &sender));
    let outcome = std::iter::once_with(move || match spawned {
        Ok(worker) => worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)).err(),
        Err(error) => Some(Error::new(ErrorKind::Io, format!("no thread could be started: {error}"), "free memory")),
    });
    Box::new(batches.into_iter().flatten().map(Ok).chain(outcome.flatten().map(Err)))
}

fn run(
    mut source: Box<dyn SampleSource>,
    description: &Description,
    hearing: Hearing,
    mut harvest: Harvest,
    sender: &Sender<Vec<Observation>>,
) -> Result<()> {
    let mut batch = Vec::new();
    let send = |batch| {
        sender.send(batch).map_err(|_| Error::new(ErrorKind::OutputClosed, "the capture was dropped", "keep it"))
    };
    let outcome = receiver::receive(
        &mut description.spectrogram.on(source.as_mut()),
        Pace::Recording,
        hearing,
        &mut |observation| {
            let ends_batch = matches!(observation, Observation::Elapsed(_)) || batch.len() == BATCH_LEN;
            harvest.count(&observation);
            batch.push(observation);
            if ends_batch { send(std::mem::take(&mut batch)) } else { Ok(()) }
        },
    );
    send(batch).and(outcome).inspect(|()| harvest.judge(description))
}

pub(super) fn from_bits(mut blocks: Items<BitBlock>, name: String) -> Items<Observation> {
    let mut receiver = Some(BitstreamReceiver::default());
    let (mut ready, mut has_packets) = (VecDeque::new(), false);
    Box::new(std::iter::from_fn(move || {
        while ready.is_empty() {
            let mut sink = |observation| {
                has_packets |= matches!(observation, Observation::Packet(_));
                ready.push_back(observation);
                Ok(())
            };
            let running = receiver.as_mut()?;
            let outcome = match blocks.next() {
                Some(block) => block.and_then(|block| running.push(&block, &mut sink)),
                None => receiver.take()?.finish(&mut sink),
            };
            if let Err(error) = outcome {
                return Some(Err(error));
            } else if receiver.is_none() && !has_packets {
                log::warn!("{name}: no packet was found; check the channel, and that it was recorded with -l");
            }
        }
        ready.pop_front().map(Ok)
    }))
}
