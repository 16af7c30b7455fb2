//! A TDMA network on a shared band, three ways: in fixed slots, on the best fixed channel, and by the forecast.
//!
//! ```text
//! cargo run --release --example tdma -- CAPTURE [BAND]...
//! ```
//!
//! The capture stands in for the air. Each superframe is planned from what ended before it, and a frame collides if
//! it overlaps a packet or a burst that the capture holds. The network may use the bands named, or else every
//! 802.15.4 channel that the capture heard.

use std::error::Error;
use std::time::Duration;

use hopcast::{Band, BandForecast, Capture, CaptureOptions, ChannelSet, FreeSearch, Observation, Time, Tracker};

const SLOT: Duration = Duration::from_millis(5);
const SLOTS: u32 = 20;
const NODES: usize = 8;
/// The longest IEEE 802.15.4 frame: 133 bytes at 250 kbit/s.
const FRAME: Duration = Duration::from_micros(4256);
/// Where the network stays unless it chooses. It shares its frequency with BLE channel 22.
const USUAL_CHANNEL: u8 = 20;

/// A band that the network may use.
struct Choice {
    name: String,
    band: Band,
    /// The start and end of each transmission in it.
    busy: Vec<(Time, Time)>,
}

impl Choice {
    fn new(name: String, observations: &[Observation]) -> Result<Self, hopcast::Error> {
        let band: Band = name.parse()?;
        let mut busy: Vec<(Time, Time)> = Vec::new();
        for heard in observations.iter().filter(|heard| is_in(band, heard)) {
            match busy.last_mut() {
                Some((_, end)) if heard.time() <= *end => *end = end_of(heard).max(*end),
                _ => busy.push((heard.time(), end_of(heard))),
            }
        }
        Ok(Self { name, band, busy })
    }

    fn collides(&self, frame: Time) -> bool {
        let next = self.busy.partition_point(|&(_, end)| end <= frame);
        self.busy.get(next).is_some_and(|&(start, _)| start < frame + FRAME)
    }
}

fn is_in(band: Band, observation: &Observation) -> bool {
    match observation {
        Observation::Packet(packet) => band.channels().contains(packet.channel),
        Observation::Burst(burst) => band.overlaps(burst),
        _ => false,
    }
}

fn end_of(observation: &Observation) -> Time {
    match observation {
        Observation::Packet(packet) => packet.time + packet.air_time(),
        Observation::Burst(burst) => burst.end(),
        other => other.time(),
    }
}

fn slots(start: Time) -> impl Iterator<Item = Time> {
    (0..SLOTS).map(move |slot| start + SLOT * slot)
}

/// Each node's slot and band in the superframe that begins at `start`: those that are likeliest to be clear.
fn informed_plan<'a>(start: Time, choices: &'a [Choice], tracker: &mut Tracker) -> Vec<(Time, &'a Choice)> {
    let connections = tracker.connections();
    let forecast = BandForecast::new(tracker, &connections);
    let mut plan: Vec<_> = slots(start).map(|slot| (0.0, slot, &choices[0])).collect();
    for choice in choices {
        for (best, slot) in plan.iter_mut().zip(forecast.slots(choice.band, SLOT, start, SLOT * SLOTS)) {
            // A capture of BLE packets alone says nothing of other radios.
            let chance = slot.overall_probability.unwrap_or(slot.probability);
            if chance > best.0 {
                *best = (chance, slot.time, choice);
            }
        }
    }
    plan.sort_by(|a, b| b.0.total_cmp(&a.0));
    plan.into_iter().take(NODES).map(|(_, slot, choice)| (slot, choice)).collect()
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let path = arguments.next().ok_or("usage: tdma CAPTURE [BAND]...")?;
    let capture = Capture::open_with(path, &CaptureOptions::default().bursts(true))?;
    let observations: Vec<_> = capture.collect::<Result<_, _>>()?;
    let heard = observations.iter().fold(ChannelSet::EMPTY, |heard, observation| match observation {
        Observation::Listening(_, channels) => heard | *channels,
        _ => heard,
    });

    let mut names: Vec<String> = arguments.collect();
    let is_named = !names.is_empty();
    if !is_named {
        names.extend((USUAL_CHANNEL..=26).chain(11..USUAL_CHANNEL).map(|channel| format!("802.15.4:{channel}")));
    }
    let mut choices = names.into_iter().map(|name| Choice::new(name, &observations)).collect::<Result<Vec<_>, _>>()?;
    choices.retain(|choice| {
        let channels = choice.band.channels();
        if is_named { !(channels & heard).is_empty() } else { (channels - heard).is_empty() }
    });
    let span = observations.first().zip(observations.last()).map(|(first, last)| (first.time(), last.time()));
    let Some((mut start, last)) = span.filter(|&(start, last)| start + SLOT * SLOTS <= last && !choices.is_empty())
    else {
        return Err("the capture holds no whole superframe in those bands, so no collision can be counted".into());
    };

    let (mut observations, mut tracker) = (observations.iter().peekable(), Tracker::new());
    let (mut frames, mut fixed, mut informed) = (0, vec![0; choices.len()], 0);
    while start + SLOT * SLOTS <= last {
        while let Some(observation) = observations.next_if(|observation| end_of(observation) <= start) {
            tracker.observe(observation);
        }
        tracker.observe(&Observation::Elapsed(observations.peek().map_or(start, |next| next.time().min(start))));
        informed += informed_plan(start, &choices, &mut tracker).iter().filter(|(slot, on)| on.collides(*slot)).count();
        for (count, choice) in fixed.iter_mut().zip(&choices) {
            *count += slots(start).take(NODES).filter(|&slot| choice.collides(slot)).count();
        }
        (frames, start) = (frames + NODES, start + SLOT * SLOTS);
    }

    let best = (0..choices.len()).min_by_key(|&choice| fixed[choice]).unwrap_or(0);
    let all: Vec<_> = choices.iter().map(|choice| choice.name.as_str()).collect();
    println!("{frames} frames, the time to lock included");
    for (way, count, bands) in [
        ("fixed slots", fixed[0], &all[..1]),
        ("the best fixed channel", fixed[best], &all[best..=best]),
        ("slots from the forecast", informed, &all[..]),
    ] {
        println!(
            "{way:>23}: {count:5} collided, {:5.2} %, on {}",
            100.0 * count as f64 / frames as f64,
            bands.join(" ")
        );
    }
    let connections = tracker.connections();
    if !BandForecast::new(&tracker, &connections).hears(choices[0].band) {
        let blind_spots = FreeSearch::new(choices[0].band).blind_spots(&connections, heard);
        blind_spots.iter().for_each(|blind_spot| println!("not covered: {blind_spot}"));
    }
    Ok(())
}
