//! The stages on threads, joined by bounded lock-free channels.

use std::num::NonZero;
use std::thread::{self, Scope, ScopedJoinHandle};

use crossbeam::channel::{Receiver, Sender, bounded};
use rustix::time::{ClockId, clock_gettime};

use super::batch::{IN_FLIGHT, SampleSpan, StageBatch};
use super::bursts::{Hearing, ReportStage};
use super::channelize::ChannelizeStage;
use super::decoder::DecodeStage;
use super::detection::DetectStage;
use super::inline::InlineStages;
use super::segmenter::Segmenter;
use super::{ObservationSink, Pace};
use crate::error::{Error, ErrorKind, Result};
use crate::samples::{SampleSource, Samples};

/// More threads to a stage would find no batch to work on.
const MOST_WORKERS: usize = IN_FLIGHT / 2 - 1;

type StageJob = (SampleSpan, StageBatch);

/// Runs `source` to its end, handing `sink` each observation in order of time, on the calling
/// thread. `Elapsed` follows every batch of samples. If the source fails, what it gave before is
/// still reported.
pub fn receive(source: &mut dyn SampleSource, pace: Pace, hearing: Hearing, sink: ObservationSink) -> Result<()> {
    let wanted = std::env::var("HOPCAST_THREADS").ok().and_then(|count| count.parse().ok());
    match wanted.or_else(|| thread::available_parallelism().ok()).map_or(1, NonZero::get) {
        1 => receive_inline(source, pace, hearing, sink),
        cores => thread::scope(|scope| receive_on(scope, cores.min(MOST_WORKERS), source, pace, hearing, sink)),
    }
}

fn receive_inline(source: &mut dyn SampleSource, pace: Pace, hearing: Hearing, sink: ObservationSink) -> Result<()> {
    let (mut stages, mut samples) = (InlineStages::new(pace, hearing), Samples::default());
    loop {
        match source.read(&mut samples) {
            Ok(Some(placement)) => stages.push(&mut samples, placement, sink)?,
            last => return stages.finish(sink).and(last.map(drop)),
        }
    }
}

fn receive_on<'scope>(
    scope: &'scope Scope<'scope, '_>,
    workers: usize,
    source: &'scope mut dyn SampleSource,
    pace: Pace,
    hearing: Hearing,
    sink: ObservationSink,
) -> Result<()> {
    let (recycle, empty) = bounded(IN_FLIGHT);
    for batch in StageBatch::circulation() {
        recycle.send(batch).ok();
    }
    let (to_channelize, channelized) = stage(scope, "channelize", workers, ChannelizeStage::run)?;
    let (to_decode, decoded) = stage(scope, "decode", workers, DecodeStage::run)?;
    spawn(scope, "detect", move || {
        let (mut detection, mut to_decode) = (DetectStage::default(), to_decode);
        for (span, mut batch) in channelized {
            detection.run(&span, &mut batch);
            if !to_decode((span, batch)) {
                break;
            }
        }
    })?;
    let reader = spawn(scope, "read", move || read(source, pace, &empty, to_channelize))?;

    // Returning drops this end of both channels, and each thread stops when it notices.
    let mut report = ReportStage::new(pace, hearing);
    for (span, mut batch) in decoded {
        report.run(span, &mut batch, sink)?;
        recycle.send(batch).ok();
    }
    drop(recycle);
    report.finish(sink)?;
    log_cpu_time("sequence");
    reader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

fn read(
    source: &mut dyn SampleSource,
    pace: Pace,
    empty: &Receiver<StageBatch>,
    mut send: impl FnMut(StageJob) -> bool,
) -> Result<()> {
    let (mut segmenter, mut samples) = (Segmenter::new(pace), Samples::default());
    loop {
        let outcome = source.read(&mut samples);
        match outcome {
            Ok(Some(placement)) => segmenter.push(&mut samples, placement),
            _ => segmenter.finish(),
        }
        let is_wanted =
            std::iter::from_fn(|| segmenter.pop()).all(|span| empty.recv().is_ok_and(|batch| send((span, batch))));
        if outcome?.is_none() || !is_wanted {
            return Ok(());
        }
    }
}

/// Starts workers that take jobs in turn, so that they come out in the order in which they went in.
/// Gives a function that sends one, false once nobody listens, and the finished ones.
fn stage<'scope, W: Default + 'scope>(
    scope: &'scope Scope<'scope, '_>,
    name: &'static str,
    workers: usize,
    run: fn(&mut W, &SampleSpan, &mut StageBatch),
) -> Result<(impl FnMut(StageJob) -> bool + use<W>, impl Iterator<Item = StageJob> + use<W>)> {
    let (mut inputs, mut outputs): (Vec<Sender<StageJob>>, Vec<Receiver<StageJob>>) = Default::default();
    for _ in 0..workers {
        let ((input, jobs), (done, output)) = (bounded::<StageJob>(IN_FLIGHT), bounded(IN_FLIGHT));
        spawn(scope, name, move || {
            let mut worker = W::default();
            for (span, mut batch) in jobs {
                run(&mut worker, &span, &mut batch);
                if done.send((span, batch)).is_err() {
                    break;
                }
            }
        })?;
        inputs.push(input);
        outputs.push(output);
    }
    let send = move |job| {
        let is_sent = inputs[0].send(job).is_ok();
        inputs.rotate_left(1);
        is_sent
    };
    Ok((send, (0..workers).cycle().map_while(move |turn| outputs[turn].recv().ok())))
}

fn spawn<'scope, T: Send + 'scope>(
    scope: &'scope Scope<'scope, '_>,
    name: &'static str,
    work: impl FnOnce() -> T + Send + 'scope,
) -> Result<ScopedJoinHandle<'scope, T>> {
    let timed = move || {
        let outcome = work();
        log_cpu_time(name);
        outcome
    };
    thread::Builder::new().name(name.to_owned()).spawn_scoped(scope, timed).map_err(|error| {
        Error::new(
            ErrorKind::Io,
            format!("no thread could be started: {error}"),
            "free memory, or set HOPCAST_THREADS=1",
        )
    })
}

fn log_cpu_time(stage: &str) {
    let time = clock_gettime(ClockId::ThreadCPUTime);
    log::debug!("stage {stage} took {}.{:06} s of CPU", time.tv_sec, time.tv_nsec / 1000);
}
