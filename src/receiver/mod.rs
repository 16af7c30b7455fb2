//! From samples to packets.

use crate::error::Result;
use crate::observation::Observation;
use crate::samples::{BitBlock, SampleSource};

/// How long packets may be held back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pace {
    /// Long enough to report the packets that came before their address was confirmed.
    Recording,
    /// No longer than decoding takes.
    Live,
}

/// Runs `source` to its end on worker threads, handing `sink` each observation in order of time,
/// on the calling thread. `Elapsed` follows every batch of samples. The first error ends the run.
pub(crate) fn receive(
    _source: &mut dyn SampleSource,
    _pace: Pace,
    _sink: &mut dyn FnMut(Observation) -> Result<()>,
) -> Result<()> {
    unimplemented!()
}

/// Finds packets in a chip's raw bits. It gives `Listening` and `Elapsed` too.
#[derive(Default)]
pub(crate) struct BitstreamReceiver;

impl BitstreamReceiver {
    pub fn push(&mut self, _block: &BitBlock, _sink: &mut dyn FnMut(Observation) -> Result<()>) -> Result<()> {
        unimplemented!()
    }

    pub fn finish(self, _sink: &mut dyn FnMut(Observation) -> Result<()>) -> Result<()> {
        unimplemented!()
    }
}
