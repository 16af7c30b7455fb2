//! HDF5: all that a run finds, in tables that grow as it comes.

mod classic_rows;
mod rows;

use std::io;

use hdf5::types::VarLenUnicode;
use hdf5::{Dataset, File, H5Type, Location};
use jiff::Timestamp;

use super::WRITER;
use super::file::Destination;
use super::sink::{Finding, Sink};
use crate::error::{Error, Result, io_error};
use crate::input::Description;
use crate::input::hdf5::{BurstRow, Hdf5Row, MarkRow, PacketRow, STARTED, VERSION, VERSION_KEY, cause_of};
use crate::observation::Observation;
use classic_rows::{ClassicAccessRow, PiconetRow};
use rows::{AccessRow, ChannelRow, ConnectionRow, EmitterRow, SlotRow, WindowRow};

const CHUNK_ROWS: usize = 128;

/// Rows that are gathered before the library is called.
const BATCH_ROWS: usize = 2048;

/// A write that fails halfway spoils the whole file, so none is begun with less room than it can need.
const ROOM_NEEDED_BYTES: u64 = 1 << 20;

const UNKNOWN_VALUES: &str = "-1, NaN or an empty string; for a time, the lowest 64-bit integer";
const TIME_ZERO: &str = "times are on the first source's own clock";

struct Hdf5Table<R> {
    dataset: Dataset,
    pending: Vec<R>,
}

impl<R: Hdf5Row> Hdf5Table<R> {
    fn create(file: &File) -> hdf5::Result<Self> {
        let dataset = file.new_dataset::<R>().packed(true).chunk(CHUNK_ROWS).shape(0..).create(R::NAME)?;
        put_text(&dataset, "description", R::DESCRIPTION)?;
        put_texts(&dataset, "units", R::UNITS.iter().copied())?;
        Ok(Self { dataset, pending: Vec::new() })
    }

    fn append(&mut self) -> hdf5::Result<()> {
        if !self.pending.is_empty() {
            let start = self.dataset.size();
            self.dataset.resize(start + self.pending.len())?;
            self.dataset.write_slice(&std::mem::take(&mut self.pending), start..)?;
        }
        Ok(())
    }
}

/// Declares the file's tables, each once.
macro_rules! tables {
    ($($name:ident: $row:ty,)*) => {
        struct Hdf5Tables {
            $($name: Hdf5Table<$row>,)*
        }

        impl Hdf5Tables {
            fn create(file: &File) -> hdf5::Result<Self> {
                Ok(Self { $($name: Hdf5Table::create(file)?,)* })
            }

            fn append(&mut self) -> hdf5::Result<()> {
                $(self.$name.append()?;)*
                Ok(())
            }
        }
    };
}

tables! {
    packets: PacketRow,
    bursts: BurstRow,
    marks: MarkRow,
    connections: ConnectionRow,
    accesses: AccessRow,
    windows: WindowRow,
    slots: SlotRow,
    channels: ChannelRow,
    emitters: EmitterRow,
    piconets: PiconetRow,
    classic_accesses: ClassicAccessRow,
}

pub(super) struct Hdf5Sink {
    file: File,
    tables: Hdf5Tables,
    pending_rows: usize,
    is_stale: bool,
    end: Option<MarkRow>,
    destination: Destination,
}

fn failure(destination: &Destination, error: &hdf5::Error) -> Error {
    io_error(destination.name().display(), io::Error::other(cause_of(error)))
}

impl Hdf5Sink {
    pub fn create(destination: Destination, sources: &[Description]) -> Result<Self> {
        // The system's own account of a bad path is clearer than the library's.
        std::fs::File::create(destination.path()).map_err(|error| io_error(destination.name().display(), error))?;
        let create = || {
            let file = File::create(destination.path())?;
            put_provenance(&file, sources)?;
            Ok((Hdf5Tables::create(&file)?, file))
        };
        let (tables, file) = create().map_err(|error| failure(&destination, &error))?;
        Ok(Self { file, tables, pending_rows: 0, is_stale: true, end: None, destination })
    }

    fn append(&mut self) -> Result<()> {
        let room = rustix::fs::statvfs(self.destination.path()).ok().filter(|disk| disk.f_blocks > 0);
        if room.is_some_and(|disk| disk.f_bavail.saturating_mul(disk.f_frsize) < ROOM_NEEDED_BYTES) {
            return Err(io_error(self.destination.name().display(), io::ErrorKind::StorageFull.into()));
        }
        self.pending_rows = 0;
        self.tables.append().map_err(|error| failure(&self.destination, &error))
    }
}

impl Sink for Hdf5Sink {
    fn write(&mut self, finding: Finding) -> Result<()> {
        match finding {
            Finding::Observation(end @ Observation::Elapsed(_)) => {
                self.end = MarkRow::of(end);
                return Ok(());
            }
            Finding::Observation(Observation::Packet(packet)) => self.tables.packets.pending.push(packet.into()),
            Finding::Observation(Observation::Burst(burst)) => self.tables.bursts.pending.push(burst.into()),
            Finding::Observation(mark) => self.tables.marks.pending.extend(MarkRow::of(mark)),
            Finding::Connections(now, all) => {
                self.tables.connections.pending.extend(all.iter().map(|link| ConnectionRow::new(now, link)));
            }
            Finding::Access(access) => self.tables.accesses.pending.push(access.into()),
            Finding::Piconets(now, all) => {
                self.tables.piconets.pending.extend(all.iter().map(|piconet| PiconetRow::new(now, piconet)));
            }
            Finding::ClassicAccess(access) => self.tables.classic_accesses.pending.push(access.into()),
            Finding::Window(window) => self.tables.windows.pending.push(window.into()),
            Finding::Slot(slot) => self.tables.slots.pending.push(slot.into()),
            Finding::Survey(survey) => {
                self.tables.channels.pending.extend(survey.channels.iter().map(ChannelRow::from));
                self.tables.emitters.pending.extend(survey.emitters.iter().map(EmitterRow::from));
            }
        }
        self.pending_rows += 1;
        self.is_stale = true;
        if self.pending_rows < BATCH_ROWS { Ok(()) } else { self.flush() }
    }

    fn flush(&mut self) -> Result<()> {
        if std::mem::take(&mut self.is_stale) {
            self.append()?;
            self.file.flush().map_err(|error| failure(&self.destination, &error))?;
        }
        Ok(())
    }

    fn close(&mut self) -> Result<()> {
        self.tables.marks.pending.extend(self.end.take());
        self.is_stale = true;
        self.flush()
    }

    fn commit(self: Box<Self>) -> Result<()> {
        let Self { file, tables, destination, .. } = *self;
        drop(tables);
        file.close().map_err(|error| failure(&destination, &error))?;
        destination.commit()
    }
}

fn put_provenance(file: &File, sources: &[Description]) -> hdf5::Result<()> {
    put(file, VERSION_KEY, &VERSION)?;
    put_text(file, "writer", WRITER)?;
    put_text(file, "written", &format!("{:.0}", Timestamp::now()))?;
    put_text(file, "time_zero", TIME_ZERO)?;
    put_text(file, "unknown_values", UNKNOWN_VALUES)?;
    put_texts(file, "sources", sources.iter().map(|source| source.name.as_str()))?;
    put_texts(file, "source_formats", sources.iter().map(|source| source.format.as_str()))?;
    if let Some(started) = sources.first().and_then(|first| first.started) {
        put_text(file, STARTED, &started.to_string())?;
    }
    if let Some(tuning) = sources.first().and_then(|first| first.tuning) {
        put(file, "sample_rate_hz", &tuning.rate_hz())?;
        put(file, "center_hz", &tuning.center_hz())?;
    }
    Ok(())
}

fn put<T: H5Type>(location: &Location, name: &str, value: &T) -> hdf5::Result<()> {
    location.new_attr::<T>().create(name)?.write_scalar(value)
}

fn unicode(text: &str) -> VarLenUnicode {
    text.replace('\0', "").parse().expect("only a NUL is refused")
}

fn put_text(location: &Location, name: &str, text: &str) -> hdf5::Result<()> {
    put(location, name, &unicode(text))
}

fn put_texts<'a>(location: &Location, name: &str, texts: impl Iterator<Item = &'a str>) -> hdf5::Result<()> {
    location.new_attr_builder().with_data(&texts.map(unicode).collect::<Vec<_>>()).create(name).map(drop)
}
