//! From samples to packets. It reads 8-bit IQ, as `hackrf_transfer` writes it, from standard input:
//!
//! ```text
//! cargo run --release --example packets -- 20e6 2441e6 < capture.ci8
//! ```

use std::error::Error;
use std::io::Read;

use hopcast::{Complex, Observation, Receiver, Tuning};

const BLOCK_BYTES: u64 = 1 << 18;

fn show(observations: Vec<Observation>) {
    for observation in observations {
        if let Observation::Packet(packet) = observation {
            let (time, channel, address) = (packet.time, packet.channel, packet.access_address);
            println!("{time} s: {address} on channel {channel}, {} bytes, CRC {:?}", packet.pdu.len(), packet.crc);
        }
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let [_, rate_hz, center_hz] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: packets RATE_HZ CENTER_HZ < FILE".into());
    };
    let mut receiver = Receiver::new(Tuning::new(rate_hz.parse()?, center_hz.parse()?)?);
    let mut bytes = Vec::new();
    while std::io::stdin().take(BLOCK_BYTES).read_to_end(&mut bytes)? > 0 {
        let samples: Vec<_> = bytes.chunks_exact(2).map(|pair| Complex::new(pair[0] as i8, pair[1] as i8)).collect();
        show(receiver.push(&samples));
        bytes.clear();
    }
    show(receiver.finish());
    Ok(())
}
