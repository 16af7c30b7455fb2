//! The raw bits of `ubertooth-dump`.

use std::sync::LazyLock;

use serde_json::Value;

use super::folder::{Folder, assert_packets_within, delayed, seconds};

const RECORD_LEN: usize = 68;
const BLOCK_S: f64 = 400e-6;
const BLOCK_TICKS: u64 = 4000;
const WRAP: u64 = 3_276_800_000;

/// Packets start between bits.
const TOLERANCE_S: f64 = 1.1e-6;

struct DumpedAir {
    /// Lines of 400 characters, without stamps.
    blocks: Vec<String>,
    packets: Vec<Value>,
}

/// A connection on channel 22, as an Ubertooth with a perfect clock hears it.
static AIR: LazyLock<DumpedAir> = LazyLock::new(|| {
    let folder = Folder::new();
    let link = "interval=7.5ms,phy=1M,map=2,including=22,busy=0.5,level=30";
    folder.simulate(&format!("-o a.bits --duration 400ms --ppm 0 --wander 0 --connection {link}"));
    let blocks = folder.text("a.bits").lines().filter(|line| line.len() == 400).map(str::to_owned).collect();
    DumpedAir { blocks, packets: folder.json("a.truth.jsonl") }
});

/// The binary records, with a clock that starts at `first_ticks`.
fn records(first_ticks: u64) -> Vec<Vec<u8>> {
    let record = |(index, bits): (u64, &String)| {
        let ticks = first_ticks + index * BLOCK_TICKS;
        let data = bits.as_bytes().chunks(8).map(|bits| bits.iter().fold(0, |byte, bit| byte << 1 | (bit - b'0')));
        let header = [0x65, 0, 0, 0, 0, 0, 48, (ticks / WRAP) as u8];
        header.into_iter().chain(((ticks % WRAP) as u32).to_le_bytes()).chain([0; 6]).chain(data).collect()
    };
    (0..).zip(&AIR.blocks).map(record).collect()
}

fn dump(records: &[Vec<u8>]) -> Folder {
    Folder::with("dump", records.concat())
}

fn block_of(packet: &Value) -> usize {
    (seconds(packet) / BLOCK_S) as usize
}

/// A block in the middle of the longest silence.
fn quiet_block() -> usize {
    let longest = AIR.packets.windows(2).max_by_key(|pair| block_of(&pair[1]) - block_of(&pair[0])).unwrap();
    block_of(&longest[0]).midpoint(block_of(&longest[1]))
}

#[test]
fn a_binary_dump_is_timed_through_each_wrap_of_its_clock() {
    for first_ticks in [12_345, WRAP - 2_000_000, 256 * WRAP - 2_000_000] {
        assert_packets_within(&dump(&records(first_ticks)).packets("dump"), &AIR.packets, TOLERANCE_S);
    }
}

#[test]
fn lost_blocks_move_no_packet() {
    let mut records = records(0);
    records.drain(quiet_block()..quiet_block() + 3);
    let found = dump(&records).packets_with_warning("dump", "0.0012 s in all");
    assert_packets_within(&found, &AIR.packets, TOLERANCE_S);
}

#[test]
fn one_wrong_stamp_moves_no_packet() {
    for error in [3125, -3125, 1_000_000_000] {
        let mut records = records(0);
        let stamp = &mut records[block_of(&AIR.packets[10])][8..12];
        let ticks = u32::from_le_bytes(stamp.try_into().unwrap()).wrapping_add_signed(error);
        stamp.copy_from_slice(&ticks.to_le_bytes());
        assert_packets_within(&dump(&records).packets("dump"), &AIR.packets, TOLERANCE_S);
    }
}

#[test]
fn packets_are_still_found_after_the_clock_goes_back() {
    let found = dump(&[records(5000), records(0)].concat()).packets_with_warning("dump", "clock goes back");
    let again = delayed(&AIR.packets, AIR.blocks.len() as f64 * BLOCK_S);
    assert_packets_within(&found, &[AIR.packets.clone(), again].concat(), TOLERANCE_S);
}

#[test]
fn a_cut_dump_is_read_as_far_as_it_goes() {
    let (bytes, kept) = (records(0).concat(), quiet_block());
    let found =
        Folder::with("dump", &bytes[..kept * RECORD_LEN + 30]).packets_with_warning("dump", "as far as it goes");
    let before: Vec<_> = AIR.packets.iter().filter(|packet| block_of(packet) < kept).cloned().collect();
    assert_packets_within(&found, &before, TOLERANCE_S);
}

#[test]
fn a_dump_of_the_idle_frequency_says_how_to_tune() {
    let mut records = records(0);
    records.iter_mut().for_each(|record| record[6] = 39);
    dump(&records).assert_refused("analyze dump", &["dump", "2441 MHz", "ubertooth-util"]);
}

#[test]
fn text_without_stamps_is_timed_by_its_bits() {
    let folder = Folder::with("dump.txt", AIR.blocks.join("\r\n"));
    let found = folder.packets_with_warning("dump.txt --channels 22", "no stamps");
    assert_packets_within(&found, &AIR.packets, TOLERANCE_S);
    folder.assert_refused("decode dump.txt", &["dump.txt", "--channels"]);
    folder.write("dump.txt", format!("{}\nUSB error\n{}\n", AIR.blocks[0], AIR.blocks[1]));
    folder.assert_refused("decode dump.txt --channels 22", &["line 2", "USB error"]);
}

#[test]
fn text_is_timed_by_stamps_that_run_ahead_of_its_buffered_bits() {
    let (mut text, mut buffer) = (String::new(), String::new());
    for (index, bits) in AIR.blocks.iter().enumerate().filter(|(index, _)| *index != quiet_block()) {
        let ticks = (WRAP - 2_000_000 + index as u64 * BLOCK_TICKS) % WRAP;
        text += &format!("rx block timestamp {ticks} * 100 nanoseconds\n");
        buffer += &format!("{bits}\n");
        text.extend(buffer.drain(..buffer.len() / 4096 * 4096));
    }
    let found = Folder::with("dump.txt", text + &buffer).packets_with_warning("dump.txt --channels 22", "0.0004 s");
    assert_packets_within(&found, &AIR.packets, TOLERANCE_S);
}

#[test]
fn a_dump_with_a_real_clocks_faults_gives_the_connection() {
    let folder = Folder::new();
    let link = "csa=2,interval=7.5ms,phy=1M,map=6,including=22";
    folder.simulate(&format!("-o a.ubertooth --duration 12s --block-loss 0.002 --connection {link}"));
    assert_eq!(folder.connections("a.ubertooth"), folder.true_connections("a"));
}
