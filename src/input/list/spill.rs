//! Packets or bursts parked in a nameless temporary file.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::marker::PhantomData;
use std::time::Duration;

use crate::ble::{AccessAddress, Channel, CrcInit, Phy};
use crate::burst::{Burst, RadioKind, WifiModulation};
use crate::error::{Error, ErrorKind, Result};
use crate::input::Items;
use crate::packet::{CrcStatus, Packet, Role};
use crate::time::Time;

const STATUSES: [CrcStatus; 3] = [CrcStatus::Ok, CrcStatus::Bad, CrcStatus::Unknown];
const ROLES: [Option<Role>; 3] = [None, Some(Role::Central), Some(Role::Peripheral)];
const MODULATIONS: [Option<WifiModulation>; 3] = [None, Some(WifiModulation::Dsss), Some(WifiModulation::Ofdm)];

/// Stands for a missing 24-bit value.
const ABSENT: u32 = u32::MAX;

/// All of a packet but its PDU, which follows.
type Words = [u32; 10];

pub(super) struct Spill<T> {
    file: BufWriter<File>,
    count: u64,
    items: PhantomData<T>,
}

/// What can be sorted by time through a [`Spill`].
pub(super) trait Parkable: Sized + Send + 'static {
    fn time(&self) -> Time;
    fn park(&self, file: &mut impl Write) -> io::Result<()>;
    fn fetch(file: &mut impl Read) -> io::Result<Self>;
}

impl Parkable for Packet {
    fn time(&self) -> Time {
        self.time
    }

    fn park(&self, file: &mut impl Write) -> io::Result<()> {
        file.write_all(bytemuck::bytes_of(&pack(self)))?;
        file.write_all(&self.pdu)
    }

    fn fetch(file: &mut impl Read) -> io::Result<Self> {
        let mut words = Words::default();
        file.read_exact(bytemuck::bytes_of_mut(&mut words))?;
        let mut packet = unpack(words);
        file.read_exact(&mut packet.pdu).map(|()| packet)
    }
}

impl Parkable for Burst {
    fn time(&self) -> Time {
        self.time
    }

    fn park(&self, file: &mut impl Write) -> io::Result<()> {
        let (level, codes) = (
            self.level_db.unwrap_or(f32::NAN),
            [code(&RadioKind::ALL, self.kind), code(&MODULATIONS, self.modulation), 0, 0],
        );
        let rest = bytemuck::cast([level.to_bits(), u32::from_ne_bytes(codes)]);
        let times = [self.time, Time::ZERO + self.duration].map(|time| time.as_nanos() as u64);
        file.write_all(bytemuck::bytes_of(&[
            times[0],
            times[1],
            self.frequency_hz.to_bits(),
            self.width_hz.to_bits(),
            rest,
        ]))
    }

    fn fetch(file: &mut impl Read) -> io::Result<Self> {
        let mut words = [0_u64; 5];
        file.read_exact(bytemuck::bytes_of_mut(&mut words))?;
        let [time, duration, frequency, width, rest] = words;
        let (time, duration) = (Time::from_nanos(time as i64), Duration::from_nanos(duration));
        let mut burst = Self::new(time, duration, f64::from_bits(frequency), f64::from_bits(width));
        let [level, codes]: [u32; 2] = bytemuck::cast(rest);
        let [kind, modulation, ..] = codes.to_ne_bytes().map(usize::from);
        burst.level_db = Some(f32::from_bits(level)).filter(|level| !level.is_nan());
        (burst.kind, burst.modulation) = (RadioKind::ALL[kind], MODULATIONS[modulation]);
        Ok(burst)
    }
}

fn failure(error: io::Error) -> Error {
    let cause = format!("sorting it needs a temporary file in {}: {error}", std::env::temp_dir().display());
    Error::new(ErrorKind::Io, cause, "set TMPDIR to a folder with room")
}

impl<T: Parkable> Spill<T> {
    pub fn new() -> Result<Self> {
        Ok(Self { file: BufWriter::new(tempfile::tempfile().map_err(failure)?), count: 0, items: PhantomData })
    }

    pub fn write(&mut self, item: &T) -> Result<()> {
        self.count += 1;
        item.park(&mut self.file).map_err(failure)
    }

    pub fn read(self) -> Result<Items<T>> {
        let mut file = self.file.into_inner().map_err(|error| failure(error.into_error()))?;
        file.rewind().map_err(failure)?;
        let mut file = BufReader::new(file);
        Ok(Box::new((0..self.count).map(move |_| T::fetch(&mut file).map_err(failure))))
    }
}

fn code<T: PartialEq>(values: &[T], value: T) -> u8 {
    values.iter().position(|known| *known == value).expect("every value is listed") as u8
}

fn pack(packet: &Packet) -> Words {
    let [time_a, time_b] = bytemuck::cast(packet.time.as_nanos());
    let codes =
        [packet.channel.index(), code(&Phy::ALL, packet.phy), code(&STATUSES, packet.crc), code(&ROLES, packet.role)];
    let measure = |value: Option<f32>| value.unwrap_or(f32::NAN).to_bits();
    [
        time_a,
        time_b,
        packet.access_address.value(),
        u32::from_le_bytes(codes),
        packet.crc_bytes.map_or(ABSENT, |[a, b, c]| u32::from_le_bytes([a, b, c, 0])),
        packet.crc_init.map_or(ABSENT, CrcInit::value),
        measure(packet.level_db),
        measure(packet.snr_db),
        measure(packet.carrier_offset_hz),
        packet.pdu.len() as u32,
    ]
}

fn unpack([time_a, time_b, address, codes, crc, crc_init, level, snr, offset, pdu_len]: Words) -> Packet {
    let [channel, phy, status, role] = codes.to_le_bytes();
    let measure = |bits| Some(f32::from_bits(bits)).filter(|value| !value.is_nan());
    let (time, channel) =
        (Time::from_nanos(bytemuck::cast([time_a, time_b])), Channel::new(channel).expect("a channel was stored"));
    Packet::new(time, channel, AccessAddress::new(address)).with(|new| {
        new.phy = Phy::ALL[usize::from(phy)];
        new.pdu = vec![0; pdu_len as usize];
        new.crc = STATUSES[usize::from(status)];
        new.crc_bytes = crc.to_le_bytes().first_chunk().copied().filter(|_| crc != ABSENT);
        new.crc_init = (crc_init != ABSENT).then(|| CrcInit::new(crc_init));
        new.role = ROLES[usize::from(role)];
        new.level_db = measure(level);
        new.snr_db = measure(snr);
        new.carrier_offset_hz = measure(offset);
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gives_back_every_field() {
        let bare = Packet::new(Time::from_nanos(-5), Channel::data_modulo(9), AccessAddress::ADVERTISING);
        let full = bare.clone().with(|new| {
            new.phy = Phy::CodedS2;
            new.pdu = vec![1, 2, 3];
            new.crc = CrcStatus::Bad;
            new.crc_bytes = Some([0xFF; 3]);
            new.crc_init = Some(CrcInit::new(0xFF_FFFF));
            new.role = Some(Role::Peripheral);
            new.level_db = Some(-3.5);
            new.snr_db = Some(12.0);
            new.carrier_offset_hz = Some(-1e5);
        });
        let mut spill = Spill::new().unwrap();
        spill.write(&full).and_then(|()| spill.write(&bare)).unwrap();
        assert_eq!(spill.read().unwrap().collect::<Result<Vec<_>>>().unwrap(), [full, bare]);

        let mut burst = Burst::new(Time::from_nanos(-5), Duration::from_micros(7), 2437e6, 18e6);
        (burst.level_db, burst.kind, burst.modulation) = (Some(-3.5), RadioKind::Wifi, Some(WifiModulation::Dsss));
        let mut spill = Spill::new().unwrap();
        spill.write(&burst).unwrap();
        assert_eq!(spill.read().unwrap().next().unwrap().unwrap(), burst);
    }
}
