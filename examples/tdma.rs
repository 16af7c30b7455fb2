//! A TDMA network that picks its slots from the forecast, and one that does not.
//!
//! ```text
//! cargo run --release --example tdma -- CAPTURE [BAND]
//! ```
//!
//! The capture stands in for the air. Each superframe is planned from the packets before it, and a
//! frame collides if it overlaps a packet that the capture holds in the band.

use std::error::Error;
use std::time::Duration;

use hopcast::{Band, Capture, FreeSearch, Observation, Time, Tracker};

const SLOT: Duration = Duration::from_millis(5);
const SLOTS: u32 = 20;
const NODES: usize = 8;
/// The longest IEEE 802.15.4 frame: 133 bytes at 250 kbit/s.
const FRAME: Duration = Duration::from_micros(4256);
/// It shares its frequency with BLE channel 22.
const DEFAULT_BAND: &str = "802.15.4:20";

/// The start of each node's frame in the superframe that begins at `start`.
fn fixed_plan(start: Time) -> Vec<Time> {
    slots(start).take(NODES).collect()
}

/// The same, in the slots that are likeliest to be clear.
fn informed_plan(start: Time, search: &FreeSearch, tracker: &mut Tracker) -> Vec<Time> {
    tracker.observe(&Observation::Elapsed(start));
    let windows = search.windows(&tracker.connections(), start, SLOT * SLOTS);
    let chance = |slot: &Time| {
        let around = windows.iter().find(|window| window.time <= *slot && *slot + FRAME <= window.end());
        around.map_or(0.0, |window| window.probability)
    };
    let mut plan: Vec<_> = slots(start).collect();
    plan.sort_by(|a, b| chance(b).total_cmp(&chance(a)));
    plan.truncate(NODES);
    plan
}

fn slots(start: Time) -> impl Iterator<Item = Time> {
    (0..SLOTS).map(move |slot| start + SLOT * slot)
}

/// `busy` holds the start and end of each BLE packet.
fn collisions(plan: &[Time], busy: &[(Time, Time)]) -> usize {
    plan.iter().filter(|&&frame| busy.iter().any(|&(start, end)| start < frame + FRAME && frame < end)).count()
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let path = arguments.next().ok_or("usage: tdma CAPTURE [BAND]")?;
    let band: Band = arguments.next().as_deref().unwrap_or(DEFAULT_BAND).parse()?;
    let search = FreeSearch::new(band).at_least(FRAME);

    let observations: Vec<_> = Capture::open(path)?.collect::<Result<_, _>>()?;
    let (Some(first), Some(last)) = (observations.first(), observations.last()) else {
        return Err("the capture is empty".into());
    };
    let (mut start, last) = (first.time(), last.time());
    let mut observations = observations.iter().peekable();
    let (mut tracker, mut busy) = (Tracker::new(), Vec::new());
    let (mut frames, mut fixed_collisions, mut informed_collisions) = (0, 0, 0);

    while start + SLOT * SLOTS <= last {
        let end = start + SLOT * SLOTS;
        let informed = informed_plan(start, &search, &mut tracker);
        while let Some(observation) = observations.next_if(|observation| observation.time() < end) {
            tracker.observe(observation);
            if let Observation::Packet(packet) = observation
                && band.channels().contains(packet.channel)
            {
                busy.push((packet.time, packet.time + packet.air_time()));
            }
        }
        frames += NODES;
        fixed_collisions += collisions(&fixed_plan(start), &busy);
        informed_collisions += collisions(&informed, &busy);
        busy.retain(|&(_, busy_until)| busy_until > end);
        start = end;
    }

    let heard = tracker.channels_listened();
    if frames == 0 || (band.channels() & heard).is_empty() {
        return Err(format!("the capture holds no whole superframe in {band}, so no collision can be counted").into());
    }
    println!("{frames} frames in {band}, the time to lock included");
    for (name, count) in [("fixed slots", fixed_collisions), ("slots from the forecast", informed_collisions)] {
        println!("{name:>23}: {count:5} collided, {:.2} %", 100.0 * count as f64 / frames as f64);
    }
    for blind_spot in search.blind_spots(&tracker.connections(), heard) {
        println!("not covered: {blind_spot}");
    }
    Ok(())
}
