//! Whether `probability` and `--risk` hold on real links and on the stacks. `--nocapture` prints the figures.

use hopcast::{Band, ChannelSet, FreeSearch, FreeWindow, Packet};

use super::replay::{ReplayCut, SPAN, channels, is_of, packets, replay};
use crate::common::real_data;

const PROBABILITY_EDGES: [f64; 4] = [0.1, 0.5, 0.9, 0.99];
const RISKS: [f64; 3] = [0.1, 0.01, 0.001];
/// Where only the peripheral was heard, its packet comes this many seconds after the anchor.
const ANSWER_S: f64 = 400e-6;

#[derive(Default)]
struct ReliabilityTally {
    /// For each range of probabilities: the accesses, their probabilities, and those that happened.
    bins: [[f64; 3]; PROBABILITY_EDGES.len() + 1],
    /// The likely accesses that happened in the band, and for each risk those that reached into a window.
    events: f64,
    intrusions: [f64; RISKS.len()],
}

impl ReliabilityTally {
    fn of(names: &[String], heard: ChannelSet, band: &str, from_s: f64) -> Self {
        let (mut tally, band) = (Self::default(), band.parse().unwrap());
        for name in names {
            replay(&packets(&real_data(name)), heard, from_s).for_each(|cut| tally.add(&cut, band));
        }
        tally
    }

    fn add(&mut self, cut: &ReplayCut, band: Band) {
        let windows = RISKS.map(|risk| FreeSearch::new(band).risk(risk).windows(&cut.links, cut.now, SPAN));
        for access in &cut.accesses {
            let happened = cut.error_s(access, ANSWER_S).is_some();
            let bin = &mut self.bins[PROBABILITY_EDGES.partition_point(|&edge| edge <= access.probability)];
            *bin = [bin[0] + 1.0, bin[1] + access.probability, bin[2] + f64::from(happened)];
            if !happened || access.probability < 0.5 || !band.channels().contains(access.channel) {
                continue;
            }
            let is_near = |packet: &Packet| packet.time.seconds_since(access.time).abs() < 5e-3;
            let event = || cut.sent.iter().filter(|packet| is_of(access, packet) && is_near(packet));
            let touches = |window: &FreeWindow| event().any(|own| own.time < window.end() && window.time < own.end());
            self.events += 1.0;
            for (intrusions, windows) in self.intrusions.iter_mut().zip(&windows) {
                *intrusions += f64::from(windows.iter().any(touches));
            }
        }
    }

    /// In each well-filled range the share that happened is within `tolerance` of the claim, and no risk is exceeded
    /// by more than the share `overrun`, of events that are longer than their link's before.
    fn check(&self, title: &str, tolerance: f64, overrun: f64) {
        println!("{title}");
        let bins = self.bins.map(|[count, claimed, happened]| (count, claimed / count, happened / count));
        bins.iter()
            .for_each(|(count, claimed, happened)| println!("  {count} claimed {claimed:.3} happened {happened:.3}"));
        let shares = self.intrusions.map(|intrusions| intrusions / self.events);
        println!("  of {} events, at risks {RISKS:?}, {shares:.4?} reached into a window", self.events);
        for (_, claimed, happened) in bins.into_iter().filter(|&(count, ..)| count > 500.0) {
            assert!((claimed - happened).abs() < tolerance, "{title}: {claimed} was claimed, and {happened} happened");
        }
        assert!(shares.iter().zip(RISKS).all(|(share, risk)| *share < risk + overrun), "{title}: {shares:?}");
    }
}

fn names(folder: &str, names: &str, ending: &str) -> Vec<String> {
    names.split_whitespace().map(|name| format!("{folder}/{name}{ending}")).collect()
}

#[needs::test(real_data)]
fn the_reliability_holds_on_real_links() {
    let sets = names("insectt", "dataset_ubertooth/set_1 dataset_ubertooth/set_3 dataset_hackrf/set_2", "");
    ReliabilityTally::of(&sets, channels(22, 22), "22", 1.0).check("InSecTT", 0.05, 0.01);
    let mut captures = names("captures", "csa2-33-minutes nordic-v2 nordic-v3", ".pcapng");
    captures.extend(names("captures", "aux-connect-2m interval-update peripheral-latency phy-updates", ".pcap"));
    ReliabilityTally::of(&captures, channels(13, 22), "2432M-2450M", 1.0).check("Sniffers, on 13-22", 0.05, 0.01);
}

#[needs::test(real_data)]
fn the_reliability_holds_on_the_stacks() {
    let runs = "zephyr-bulk zephyr-broadcast zephyr-audio nimble-chains nimble-broadcast-interleaved nimble-four-links \
        nimble-subrate nimble-subrate-encrypted nimble-coded";
    let runs = names("stacks", runs, ".jsonl.gz");
    ReliabilityTally::of(&runs, channels(0, 39), "2432M-2450M", 1.0).check("Stacks, on all channels", 0.08, 0.01);
    ReliabilityTally::of(&runs, channels(13, 22), "2432M-2450M", 1.0).check("Stacks, on 13-22", 0.08, 0.01);
}
