//! Reading a radio, and getting it back when it stops.

use std::time::Duration;

use num_complex::Complex;
use soapysdr::{Device, Direction::Rx, ErrorCode, RxStream, StreamSample};

use super::configure::configure;
use super::continuity::SampleCounter;
use super::discover::{self, FoundRadio, PORT, driver_error, with_defaults};
use super::family::Family;
use super::repeats::RepeatDetector;
use super::{OpenRadio, Request, Settings};
use crate::error::{Error, ErrorKind, Result};
use crate::input::SampleFormat;
use crate::input::arrival::{Feed, HostInstant, Reading, Run};
use crate::samples::Samples;
use crate::time::Time;

/// Judged: many of a driver's buffers, and short enough that a silent radio does not hold up Ctrl-C.
const READ_TIMEOUT: Duration = Duration::from_millis(100);
/// Short reads are gathered into runs of this length, which cost less to hand on. It adds to the delay.
const RUN_S: f64 = 0.25e-3;
/// The level meter needs this many samples in a run.
const LEAST_RUN_LEN: usize = 1024;
/// After this many failed reads in a row, the radio is closed and opened again.
const FAILED_READS: u32 = 10;
/// A stream error returns at once, so the next try waits a little.
const ERROR_PAUSE: Duration = Duration::from_millis(10);
const REOPENINGS: u32 = 5;
/// Long enough for USB to notice a radio that was plugged in again.
const REOPENING_PAUSE_S: f64 = 1.0;
/// A radio that streams for this long has recovered, and gets all its reopenings back.
const RECOVERED_S: f64 = 10.0;

/// Opens and sets up the first radio that matches.
pub(crate) fn open(request: &Request) -> Result<OpenRadio> {
    let found = discover::find(&request.device)?;
    let name = found.name.clone();
    let opened = found.open().and_then(|device| {
        let settings = configure(&device, &found, request)?;
        let link = RadioSetup { found, request: request.clone(), settings: settings.clone() };
        let feed = match settings.format {
            SampleFormat::CI8 => BlockReader::<i8>::boxed(link, &device),
            SampleFormat::CI16 => BlockReader::<i16>::boxed(link, &device),
            _ => BlockReader::<f32>::boxed(link, &device),
        }?;
        Ok(OpenRadio { settings, feed })
    });
    opened.map_err(|error| error.about(name))
}

/// The type of I and of Q.
trait Component: bytemuck::Pod + Default + Send + 'static {
    fn wrap(samples: Vec<Complex<Self>>) -> Samples;
    fn unwrap(samples: Samples) -> Vec<Complex<Self>>;
    /// Brings samples whose full scale is `full_scale` to that of their type.
    fn widen(_samples: &mut [Complex<Self>], _full_scale: f64) {}
}

macro_rules! component {
    ($type:ty, $variant:ident $(, $widen:item)?) => {
        impl Component for $type {
            fn wrap(samples: Vec<Complex<Self>>) -> Samples {
                Samples::$variant(samples)
            }

            fn unwrap(samples: Samples) -> Vec<Complex<Self>> {
                if let Samples::$variant(samples) = samples { samples } else { Vec::new() }
            }

            $($widen)?
        }
    };
}

component!(i8, I8);
component!(f32, F32);
component!(
    i16,
    I16,
    fn widen(samples: &mut [Complex<Self>], full_scale: f64) {
        let factor = (-f64::from(i16::MIN) / full_scale.max(1.0)) as i16;
        if factor > 1 {
            bytemuck::cast_slice_mut(samples).iter_mut().for_each(|part: &mut i16| *part = part.saturating_mul(factor));
        }
    }
);

/// What it takes to open the same radio in the same way again.
struct RadioSetup {
    found: FoundRadio,
    request: Request,
    settings: Settings,
}

struct RadioFeed<T>
where
    Complex<T>: StreamSample,
{
    rx: RxStream<Complex<T>>,
    mtu: usize,
    full_scale: f64,
}

impl RadioSetup {
    fn stream<T>(&self, device: &Device) -> Result<RadioFeed<T>, soapysdr::Error>
    where
        Complex<T>: StreamSample,
    {
        let mut args =
            with_defaults(self.request.stream_args.as_deref().unwrap_or_default(), self.found.family.stream_args());
        // Over UDP a lost datagram would go unreported.
        if self.found.is_remote() && args.get("remote:prot").is_none() {
            args.set("remote:prot", "tcp");
        }
        let rx = device.rx_stream_args(&[PORT], args)?;
        Ok(RadioFeed { mtu: rx.mtu()?.max(1), full_scale: device.native_stream_format(Rx, PORT)?.1, rx })
    }

    fn reopen<T>(&self) -> Result<RadioFeed<T>>
    where
        Complex<T>: StreamSample,
    {
        let device = self.found.open()?;
        if configure(&device, &self.found, &self.request)?.tuning != self.settings.tuning {
            return Err(Error::new(ErrorKind::Radio, "it came back with another rate or centre", "start again"));
        }
        self.stream(&device).map_err(driver_error)
    }
}

struct BlockReader<T>
where
    Complex<T>: StreamSample,
{
    link: RadioSetup,
    stream: Option<RadioFeed<T>>,
    continuity: SampleCounter,
    repeats: Option<RepeatDetector>,
    /// A read that did not continue the run being gathered, and so starts the next.
    held: Option<(Run, Vec<Complex<T>>)>,
    last_arrival: Option<HostInstant>,
    failed_reads: u32,
    fault: String,
    reopenings: u32,
    reopened: HostInstant,
}

impl<T: Component> BlockReader<T>
where
    Complex<T>: StreamSample,
{
    fn boxed(link: RadioSetup, device: &Device) -> Result<Box<dyn Feed>> {
        Ok(Box::new(Self {
            stream: Some(link.stream(device).map_err(driver_error)?),
            continuity: SampleCounter::new(link.settings.tuning),
            repeats: (link.found.family == Family::HackRf).then(RepeatDetector::default),
            link,
            held: None,
            last_arrival: None,
            failed_reads: 0,
            fault: String::new(),
            reopenings: 0,
            reopened: HostInstant::now(),
        }))
    }

    /// Fills `buffer` with one run of consecutive samples.
    fn gather(&mut self, buffer: &mut Vec<Complex<T>>) -> Option<Run> {
        if let Some((run, samples)) = self.held.take() {
            buffer.clone_from(&samples);
            return Some(run);
        }
        let wanted = LEAST_RUN_LEN.max((RUN_S * self.link.settings.tuning.rate_hz()) as usize);
        let (mut run, mut filled) = self.read_mtu(buffer, 0)?;
        while filled < wanted {
            let Some((next, count)) = self.read_mtu(buffer, filled) else { break };
            let follows = next.placement.first_sample == run.placement.first_sample + filled as u64;
            if !follows || next.placement.after_uncounted_loss {
                self.held = Some((next, buffer[filled..filled + count].to_vec()));
                break;
            }
            (run.arrival, filled) = (next.arrival, filled + count);
        }
        buffer.truncate(filled);
        Some(run)
    }

    /// Always asks for exactly one MTU: a HackRF's driver mixes up its buffers far more often on any other size.
    fn read_mtu(&mut self, buffer: &mut Vec<Complex<T>>, at: usize) -> Option<(Run, usize)> {
        let RadioFeed { rx, mtu, full_scale } = self.stream.as_mut()?;
        buffer.resize(buffer.len().max(at + *mtu), Complex::default());
        let space = &mut buffer[at..at + *mtu];
        let started = if rx.active() { Ok(()) } else { rx.activate(None) };
        match started.and_then(|()| rx.read(&mut [space], READ_TIMEOUT.as_micros() as i64)) {
            Ok(0) => self.fail(&soapysdr::Error { code: ErrorCode::Timeout, message: String::new() }),
            Ok(count) => {
                let arrival = HostInstant::now();
                let samples = &mut space[..count];
                if self.repeats.as_mut().is_some_and(|repeats| repeats.is_repeat(bytemuck::cast_slice(samples))) {
                    self.continuity.skip(count);
                    self.fault = "sent the same samples again and again".into();
                    self.count_failed_read();
                    return None;
                }
                T::widen(samples, *full_scale);
                if self.link.request.swap_iq {
                    samples.iter_mut().for_each(|sample| std::mem::swap(&mut sample.re, &mut sample.im));
                }
                let stamp = self.link.settings.hardware_time.then(|| Time::from_nanos(rx.time_ns()));
                let (placement, hardware) = self.continuity.place(count, stamp);
                (self.last_arrival, self.failed_reads) = (Some(arrival), 0);
                if arrival.seconds_since(self.reopened) > RECOVERED_S {
                    self.reopenings = 0;
                }
                return Some((Run { placement, arrival, hardware }, count));
            }
            Err(error) => self.fail(&error),
        }
        None
    }

    fn count_failed_read(&mut self) {
        self.failed_reads += 1;
        if self.failed_reads >= FAILED_READS {
            self.stream = None;
        }
    }

    fn fail(&mut self, error: &soapysdr::Error) {
        self.continuity.interrupt();
        self.count_failed_read();
        let is_loss = matches!(error.code, ErrorCode::Overflow | ErrorCode::Corruption);
        self.fault = match error.code {
            ErrorCode::Timeout => "sent no samples in time".into(),
            _ if is_loss => "lost its samples".into(),
            _ if error.message.is_empty() => "reported a stream error".into(),
            _ => format!("reported a stream error ({})", error.message),
        };
        // Losses are reported where their size is known.
        if !is_loss && self.failed_reads == 1 {
            log::warn!("the radio {}; trying again", self.fault);
        }
        if self.stream.is_some() && !is_loss && error.code != ErrorCode::Timeout {
            std::thread::sleep(ERROR_PAUSE);
        }
    }

    fn try_to_reopen(&mut self) -> Result<()> {
        if self.reopenings == REOPENINGS {
            let cause = format!("it {}, and {REOPENINGS} tries to open it again did not bring it back", self.fault);
            return Err(Error::new(ErrorKind::Radio, cause, "check its cable and power, and plug it in again"));
        }
        if self.reopenings > 0 && HostInstant::now().seconds_since(self.reopened) < REOPENING_PAUSE_S {
            std::thread::sleep(READ_TIMEOUT);
            return Ok(());
        }
        self.reopenings += 1;
        let (attempt, outcome) = (self.reopenings, self.link.reopen());
        self.reopened = HostInstant::now();
        match outcome {
            Ok(stream) => {
                log::warn!("the radio was opened again");
                (self.stream, self.failed_reads) = (Some(stream), 0);
                self.continuity.restart(self.last_arrival.take().map_or(0.0, |last| self.reopened.seconds_since(last)));
            }
            Err(_) => log::warn!("the radio seems to be unplugged (try {attempt} of {REOPENINGS})"),
        }
        Ok(())
    }
}

impl<T: Component> Feed for BlockReader<T>
where
    Complex<T>: StreamSample,
{
    fn read(&mut self, samples: &mut Samples) -> Result<Reading> {
        if self.stream.is_none() {
            self.try_to_reopen().map_err(|error| error.about(&self.link.settings.name))?;
        }
        let mut buffer = T::unwrap(std::mem::take(samples));
        let run = self.gather(&mut buffer);
        *samples = T::wrap(buffer);
        Ok(run.map_or(Reading::Waiting, Reading::Run))
    }
}
