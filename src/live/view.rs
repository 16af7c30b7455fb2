//! Standard output: the dashboard, JSON lines, plain lines or nothing.

use std::io::{self, BufWriter, Stdout, Write};

use crossbeam::channel::{self, Receiver, Sender};

use super::Stop;
use super::worker::Worker;
use super::write_queue::{QueueTarget, WriteQueue};
use crate::error::{Error, Result, io_error};
use crate::input::arrival::HostInstant;
use crate::output::dashboard::{Dashboard, Snapshot};
use crate::output::file::print;
use crate::output::stream::{Line, Start, Status};
use crate::output::table;
use crate::track::Connection;
use crate::track::piconets::Piconet;

/// Judged: ten frames a second look smooth, and cost little.
const FRAME_S: f64 = 0.1;
/// People are shown one status, and one survey, in so many.
const PLAIN_STATUS_EVERY: u64 = 10;

/// What to show.
pub(crate) enum Style {
    /// With the warnings that would otherwise spoil the screen.
    Dashboard(Receiver<String>),
    Json,
    Plain,
    Nothing,
}

pub(super) enum LiveView {
    Lines(Lines),
    Screen(Screen),
    Nothing,
}

pub(super) struct Lines {
    queue: WriteQueue<Line>,
    json: bool,
    /// Lines were dropped, so the reader's picture is wrong until it gets a new one.
    out_of_step: bool,
    statuses: u64,
    surveys: u64,
}

pub(super) struct Screen {
    snapshots: Sender<Snapshot>,
    worker: Worker,
    drawn: HostInstant,
}

impl LiveView {
    pub fn open(style: Style, start: Start, waits: bool, stop: &Stop) -> Result<Self> {
        let json = match style {
            Style::Nothing => return Ok(Self::Nothing),
            Style::Json => true,
            Style::Plain => false,
            Style::Dashboard(warnings) => {
                let (sender, snapshots) = channel::bounded(1);
                let (dashboard, quit) = (Dashboard { title: start.to_string(), snapshots, warnings }, stop.clone());
                let worker = Worker::spawn("dashboard", stop, move || dashboard.run(|| quit.request()))?;
                return Ok(Self::Screen(Screen { snapshots: sender, worker, drawn: HostInstant::now() }));
            }
        };
        let mut queue = WriteQueue::open(Box::new(Printer { out: BufWriter::new(io::stdout()), json }), waits, stop)?;
        queue.send(vec![Line::Start(Box::new(start))]);
        Ok(Self::Lines(Lines { queue, json, out_of_step: false, statuses: 0, surveys: 0 }))
    }

    /// Prints `lines`, or, for a reader that missed some and has caught up, `recap` instead.
    pub fn print(&mut self, mut lines: Vec<Line>, recap: impl FnOnce() -> Vec<Line>) {
        let Self::Lines(Lines { queue, json, out_of_step, statuses, surveys }) = self else { return };
        if !*json {
            lines.retain(|line| match line {
                Line::Status(_) => {
                    *statuses += 1;
                    *statuses % PLAIN_STATUS_EVERY == 1
                }
                Line::Survey { .. } => {
                    *surveys += 1;
                    *surveys % PLAIN_STATUS_EVERY == 1
                }
                _ => line.plain().is_some(),
            });
        }
        if !*out_of_step {
            *out_of_step = !queue.send(lines);
            return;
        }
        queue.dropped += lines.len() as u64;
        if queue.waits || queue.is_half_empty() {
            *out_of_step = !queue.send(std::iter::once(Line::Reset).chain(recap()).collect());
        }
    }

    pub fn is_dashboard(&self) -> bool {
        matches!(self, Self::Screen(_))
    }

    /// Whether the dashboard is ready for another snapshot.
    pub fn wants_snapshot(&self) -> bool {
        matches!(self, Self::Screen(screen) if HostInstant::now().seconds_since(screen.drawn) >= FRAME_S)
    }

    pub fn show(&mut self, snapshot: Snapshot) {
        if let Self::Screen(screen) = self
            && screen.snapshots.try_send(snapshot).is_ok()
        {
            screen.drawn = HostInstant::now();
        }
    }

    pub fn unprinted(&self) -> u64 {
        if let Self::Lines(lines) = self { lines.queue.dropped } else { 0 }
    }

    /// From now on, nothing waits for us, so we may wait for the reader.
    pub fn become_patient(&mut self) {
        if let Self::Lines(lines) = self {
            lines.queue.waits = true;
        }
    }

    /// Ends with every connection as it now stands, and the last status.
    pub fn close(self, status: Status, connections: Vec<Connection>, piconets: &[Piconet]) -> Result<()> {
        let time_s = status.time;
        let table = table::connections(&connections) + &table::piconets::piconets(piconets);
        let end = Line::End { status: Box::new(status), table };
        match self {
            Self::Lines(Lines { mut queue, json, .. }) => {
                let last = connections.into_iter().map(|link| Line::Connection { time_s, connection: Box::new(link) });
                queue.send(last.filter(|_| json).chain([end]).collect());
                queue.close()
            }
            Self::Screen(Screen { snapshots, worker, .. }) => {
                drop(snapshots);
                // When the terminal is closed, crossterm reads its end for ever.
                worker.join_or_leave()?;
                end.plain().map_or(Ok(()), |text| print(&format!("{text}\n")))
            }
            Self::Nothing => Ok(()),
        }
    }
}

struct Printer {
    out: BufWriter<Stdout>,
    json: bool,
}

fn print_error(error: io::Error) -> Error {
    io_error("standard output", error)
}

impl QueueTarget<Line> for Printer {
    fn is_pipe(&self) -> bool {
        true
    }

    fn write(&mut self, line: Line) -> Result<()> {
        let written = if self.json {
            serde_json::to_writer(&mut self.out, &line).map_err(io::Error::from).and_then(|()| writeln!(self.out))
        } else {
            line.plain().map_or(Ok(()), |text| writeln!(self.out, "{text}"))
        };
        written.map_err(print_error)
    }

    fn flush(&mut self) -> Result<()> {
        self.out.flush().map_err(print_error)
    }
}
