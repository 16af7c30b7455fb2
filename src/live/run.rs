//! Starting the threads of a live run, and ending them in good order.

use std::path::{Path, PathBuf};
use std::time::Duration;

use crossbeam::channel;

use super::Stop;
use super::backlog::{Capacity, Consumer, backlog};
use super::band::BandWatch;
use super::consumers::Consumers;
use super::files::{Files, Target};
use super::follower::{Follower, Tempo};
use super::intake::{Delivery, Intake};
use super::meter::Meter;
use super::piconets::PiconetWatch;
use super::reader::{FeedReader, ReaderThread};
use super::recorder::Recorder;
use super::replay::{PacedObservations, PacedSamples};
use super::view::{LiveView, Style};
use super::worker::Worker;
use crate::ble::ChannelSet;
use crate::capture::{self, Capture, CaptureOptions, Harvest};
use crate::error::{Error, ErrorKind, Result};
use crate::input::arrival::Feed;
use crate::input::radio::{OpenRadio, Settings};
use crate::input::{self, Description, Input};
use crate::mqtt::SensorPublisher;
use crate::observation::Observation;
use crate::output::stream::{SlotRequest, Start};
use crate::receiver::{self, Hearing, Pace};

/// How far a file that is played at full speed is read ahead.
const SAMPLES_AHEAD: Duration = Duration::from_millis(50);
const OBSERVATIONS_AHEAD: usize = 1024;

/// What is listened to.
pub(crate) enum LiveSource {
    Radio(OpenRadio),
    /// `speed` is 1 for its true pace, and infinite for as fast as it can be processed.
    Recording {
        input: Input,
        speed: f64,
    },
}

/// What is done with it.
pub(crate) struct Plan {
    pub duration: Option<Duration>,
    /// How much input may wait for the receiver, and as much again for the disk.
    pub buffer: Duration,
    pub horizon: Duration,
    pub channels: ChannelSet,
    pub hearing: Hearing,
    pub slots: SlotRequest,
    /// Whether piconets' accesses are printed.
    pub classic: bool,
    pub style: Style,
    pub target: Target,
    pub recording: Option<PathBuf>,
    pub publisher: Option<SensorPublisher>,
}

impl Plan {
    /// Its files replace earlier ones at once, so none may be begun unless all can be.
    fn check_files(&self, source: &Description) -> Result<()> {
        self.recording.iter().try_for_each(|path| Recorder::rehearse(path, source))?;
        self.target.rehearse(source)
    }
}

/// Runs until the source or the plan's duration ends, something fails, or a stop is requested.
pub(crate) fn follow(source: LiveSource, plan: Plan, stop: &Stop) -> Result<()> {
    let (input, speed) = match source {
        LiveSource::Radio(OpenRadio { settings, feed }) => {
            let run = LiveRun { description: settings.description(), radio: Some(settings), tempo: Tempo::Real, stop };
            plan.check_files(&run.description)?;
            return run.of_samples(feed, plan);
        }
        LiveSource::Recording { input, speed } => (input, speed),
    };
    plan.check_files(&input.description)?;
    let tempo = match speed {
        1.0 => Tempo::Real,
        f64::INFINITY => Tempo::Unhurried,
        _ => Tempo::Scaled,
    };
    let run = LiveRun { description: input.description.clone(), radio: None, tempo, stop };
    match input.source {
        input::Source::Samples(samples) => run.of_samples(Box::new(PacedSamples::new(samples, speed)), plan),
        _ => {
            let options = CaptureOptions::default().channels(plan.channels).bursts(plan.hearing == Hearing::Everything);
            run.of_packets(Capture::new(input, &options), speed, plan)
        }
    }
}

struct LiveRun<'a> {
    description: Description,
    radio: Option<Settings>,
    tempo: Tempo,
    stop: &'a Stop,
}

impl LiveRun<'_> {
    fn of_samples(mut self, feed: Box<dyn Feed>, plan: Plan) -> Result<()> {
        let stop = self.stop;
        let capacity = match self.tempo {
            Tempo::Unhurried => Capacity::WaitBeyond(SAMPLES_AHEAD),
            Tempo::Real | Tempo::Scaled => Capacity::DropBeyond(plan.buffer),
        };
        let (to_receiver, queue) = backlog(capacity, stop);
        let (to_recorder, to_record) = plan.recording.as_ref().map(|_| backlog(capacity, stop)).unzip();
        let reading = FeedReader {
            feed,
            is_radio: self.radio.is_some(),
            duration: plan.duration,
            to_receiver: Some(to_receiver),
            to_recorder,
        }
        .start(stop)?;
        if self.radio.is_some() {
            let Some(started) = reading.started() else { return reading.join() };
            self.description.started = Some(started);
        }

        let recording =
            to_record.zip(plan.recording.as_deref()).map(|(queue, path)| self.record(queue, path)).transpose();
        let (followed, recording) = match recording {
            Ok(recording) => (self.receive(queue, &reading, plan), recording),
            Err(error) => (Err(error), None),
        };
        if followed.is_err() {
            stop.request();
        }
        let read = reading.join().map_err(|error| error.about(&self.description.name));
        let recorded = recording.map_or(Ok(()), Worker::join);
        read.and(recorded).and(followed)
    }

    fn record(&self, queue: Consumer, path: &Path) -> Result<Worker> {
        let recorder = Recorder::create(path, &self.description, self.radio.as_ref())?;
        Worker::spawn("recorder", self.stop, move || recorder.drain(&queue, |_, _| {}))
    }

    fn receive(&self, queue: Consumer, reading: &ReaderThread, plan: Plan) -> Result<()> {
        let (channels, hearing, mut harvest) = (plan.channels, plan.hearing, Harvest::default());
        let mut follower = self.follower(plan)?;
        let (deliveries, delivered) = channel::unbounded();
        let mut intake = Intake { queue, meter: Meter::new(), deliveries };
        let received = receiver::receive(
            &mut self.description.spectrogram.on(&mut intake),
            Pace::Live,
            hearing,
            &mut |observation| {
                harvest.count(&observation);
                delivered.try_iter().for_each(|delivery| follower.deliver(delivery, reading.losses()));
                capture::restricted(observation, channels).into_iter().for_each(|heard| follower.observe(heard));
                Ok(())
            },
        );
        let finished = follower.finish(reading.losses());
        if !self.stop.is_requested() {
            harvest.judge(&self.description);
        }
        received.and(finished)
    }

    fn of_packets(self, capture: Capture, speed: f64, plan: Plan) -> Result<()> {
        if plan.recording.is_some() {
            let error = Error::new(ErrorKind::Usage, "it holds no IQ to record", "write its packets with -o");
            return Err(error.about(&self.description.name));
        }
        let player = PacedObservations { speed, duration: plan.duration, stop: self.stop.clone() };
        let mut follower = self.follower(plan)?;
        // On a thread of its own, so that a stop need not wait for a pipe that has fallen silent.
        let (sender, observations) = channel::bounded(OBSERVATIONS_AHEAD);
        let playing = Worker::spawn("replay", self.stop, move || player.play(capture, |next| _ = sender.send(next)))?;
        while let Some(observation) = self.stop.receive(&observations) {
            if let Observation::Elapsed(end) = observation {
                follower.deliver(Delivery::of_packets(end), Default::default());
            }
            follower.observe(observation);
        }
        let finished = follower.finish(Default::default());
        playing.join_or_leave().and(finished)
    }

    fn follower(&self, plan: Plan) -> Result<Follower> {
        let (description, waits) = (&self.description, self.tempo == Tempo::Unhurried);
        let files = Files::open(plan.target, description, waits, self.stop)?;
        let start = Start::new(description.name.clone(), description.tuning, self.radio.clone(), plan.horizon);
        let view = LiveView::open(plan.style, start, waits, self.stop)?;
        let piconets = PiconetWatch::new(plan.horizon, plan.classic, plan.publisher.is_some());
        let band = BandWatch::new(plan.slots, plan.horizon);
        Ok(Follower::new(
            self.tempo,
            plan.horizon,
            band,
            piconets,
            Consumers { view, files, publisher: plan.publisher },
        ))
    }
}
