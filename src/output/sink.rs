//! What every format and view is given.

use serde::{Serialize, Serializer};

use super::record::{AccessRecord, BurstRecord, PacketRecord};
use crate::burst::Burst;
use crate::error::Result;
use crate::forecast::classic::ClassicAccess;
use crate::forecast::free::FreeWindow;
use crate::forecast::{Access, ChannelUse, Slot, Survey};
use crate::observation::Observation;
use crate::packet::Packet;
use crate::time::Time;
use crate::track::Connection;
use crate::track::piconets::Piconet;

/// What a command is about, and so what a format with one table holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Subject {
    Packets,
    Connections,
    Accesses,
    /// Those of BLE links and of piconets together.
    AccessesWithClassic,
    Windows,
    Bursts,
    Slots,
    /// Its one table is that of the channels.
    Survey,
}

/// Something that a run has found.
#[derive(Clone, Copy)]
pub(super) enum Finding<'a> {
    Observation(&'a Observation),
    /// All that are known at a time.
    Connections(Time, &'a [Connection]),
    Piconets(
        #[cfg_attr(not(feature = "hdf5"), expect(dead_code, reason = "only HDF5 keeps the time"))] Time,
        &'a [Piconet],
    ),
    Access(&'a Access),
    ClassicAccess(&'a ClassicAccess),
    Window(&'a FreeWindow),
    Slot(&'a Slot),
    Survey(&'a Survey),
}

/// A row of a subject's table.
pub(super) enum Row<'a> {
    Packet(&'a Packet),
    Connection(&'a Connection),
    Access(&'a Access),
    ClassicAccess(&'a ClassicAccess),
    Window(&'a FreeWindow),
    Burst(&'a Burst),
    Slot(&'a Slot),
    Channel(&'a ChannelUse),
}

impl Subject {
    /// Hands `write` each row that `finding` adds to this subject's table.
    pub(super) fn rows(self, finding: Finding, mut write: impl FnMut(Row) -> Result<()>) -> Result<()> {
        match (self, finding) {
            (Self::Packets, Finding::Observation(Observation::Packet(packet))) => write(Row::Packet(packet)),
            (Self::Connections, Finding::Connections(_, all)) => all.iter().map(Row::Connection).try_for_each(write),
            (Self::Accesses | Self::AccessesWithClassic, Finding::Access(access)) => write(Row::Access(access)),
            (Self::AccessesWithClassic, Finding::ClassicAccess(access)) => write(Row::ClassicAccess(access)),
            (Self::Windows, Finding::Window(window)) => write(Row::Window(window)),
            (Self::Bursts, Finding::Observation(Observation::Burst(burst))) => write(Row::Burst(burst)),
            (Self::Slots, Finding::Slot(slot)) => write(Row::Slot(slot)),
            (Self::Survey, Finding::Survey(survey)) => survey.channels.iter().map(Row::Channel).try_for_each(write),
            _ => Ok(()),
        }
    }
}

impl Serialize for Row<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Packet(packet) => PacketRecord::from(packet).serialize(serializer),
            Self::Connection(connection) => connection.serialize(serializer),
            Self::Access(access) => AccessRecord::from(access).serialize(serializer),
            Self::ClassicAccess(access) => access.serialize(serializer),
            Self::Window(window) => window.serialize(serializer),
            Self::Burst(burst) => BurstRecord::from(burst).serialize(serializer),
            Self::Slot(slot) => slot.serialize(serializer),
            Self::Channel(channel) => channel.serialize(serializer),
        }
    }
}

/// One output. It takes from the findings what its format can hold.
pub(super) trait Sink: Send {
    fn write(&mut self, finding: Finding) -> Result<()>;

    /// Puts all that was written so far where a reader can find it.
    fn flush(&mut self) -> Result<()>;

    /// Writes whatever ends the format. All outputs do so before any is committed.
    fn close(&mut self) -> Result<()> {
        self.flush()
    }

    fn commit(self: Box<Self>) -> Result<()>;
}
