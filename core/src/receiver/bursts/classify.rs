//! What sent a patch: a decision tree on its width, its length, and the autocorrelation and envelope of its start.
//! No symbol is decided. Each threshold lies about midway between the values that theory gives the two sides.

use std::ops::Range;
use std::time::Duration;

use hopcast_dsp::{Patch, Snippet};
use num_complex::Complex32;

use crate::burst::{Burst, Extent, RadioKind, WifiModulation};
use crate::receiver::batch::SampleSpan;
use crate::receiver::decibels;
use crate::receiver::passband::Passband;

const MHZ: f64 = 1e6;
const CHANNEL_SPACING_HZ: f64 = 2.0 * MHZ;

/// The look starts this many seconds in, past a transmitter's ramp and OFDM's training, and ends this early.
const LEAD_S: f64 = 16e-6;
const TRAIL_S: f64 = 3e-6;

/// OFDM's 52 carriers, and what holds 99 % of the power of DSSS.
const OFDM_WIDTH_HZ: f64 = 16.6 * MHZ;
const DSSS_WIDTH_HZ: f64 = 18.0 * MHZ;
/// From the centre to where the envelopes show a sixth of the peak.
const OFDM_EDGE_HZ: f64 = 8.7 * MHZ;
const DSSS_EDGE_HZ: f64 = 7.0 * MHZ;
/// The widths that a whole 20 MHz frame shows, and the least of a 40 MHz frame.
const WIFI_WIDTHS_HZ: Range<f64> = 11.0 * MHZ..24.0 * MHZ;
/// DBPSK gives 1 when it is strong and whole, and 0.4 in a view of 2 MHz. OFDM gives under 0.15.
const DSSS_REPETITION: f32 = 0.25;
/// OFDM's cyclic prefix gives 0.2 at its lag, or 0.11 if short. Noise gives 0.03.
const OFDM_LAG_S: f64 = 3.2e-6;
const OFDM_CORRELATION: f32 = 0.07;

/// The preamble of 802.15.4 repeats every symbol, which gives 0.7 in a snippet.
const PREAMBLE_LAG_S: f64 = 16e-6;
const PREAMBLE_CORRELATION: f32 = 0.42;
/// From its shortest acknowledgement to its longest frame, with a margin.
const IEEE_802_15_4_LENGTHS: Range<Duration> = Duration::from_micros(300)..Duration::from_micros(4400);
/// Longer than any packet of LE 2M, which looks the same without a preamble.
const BEYOND_LE_2M: Duration = Duration::from_micros(1200);

/// From an ID packet to five slots.
const CLASSIC_LENGTHS: Range<Duration> = Duration::from_micros(55)..Duration::from_micros(3000);
/// At a lag of 1 µs, GFSK correlates by 0.68 to 0.79 with Classic's indices, by 0.33 to 0.51 with BLE's, and a tone by 1.
const CLASSIC_CORRELATIONS: Range<f32> = 0.6..0.9;
/// No narrow signal fills so much. Wi-Fi that does is seen by its edge.
const BEYOND_NARROW_HZ: f64 = 4.0 * MHZ;
/// Nor does one reach both ends of a view that is this wide.
const SMALL_VIEW_HZ: f64 = 3.5 * MHZ;
/// The centres of Wi-Fi's channels, with the error of judging one from its edge.
const WIFI_CENTRES_HZ: Range<f64> = 2407.0 * MHZ..2489.0 * MHZ;
/// A radio's filter leaves this share of its band.
const USABLE_SHARE: f64 = 0.9;
/// Between a constant envelope and a Gaussian one.
const NOISE_LIKE_KURTOSIS: f32 = 1.5;

/// A burst, with what else its shape says.
pub(super) struct Classified {
    pub burst: Burst,
    /// It carries no modulation.
    pub is_tone: bool,
    pub is_noise_like: bool,
}

impl Classified {
    /// Whether `rough`, the energy on one channel, is this burst's.
    pub fn explains(&self, rough: &Burst) -> bool {
        let Self { burst, .. } = self;
        let shared_s = burst.end().min(rough.end()).seconds_since(burst.time.max(rough.time));
        let is_stronger = rough.level_db > burst.level_db.map(|level| level + 3.0);
        (burst.frequency_hz - rough.frequency_hz).abs() < (1.2 * MHZ).max(burst.width_hz / 2.0)
            && (burst.kind != RadioKind::Wifi || self.is_noise_like)
            && burst.width_hz < WIFI_WIDTHS_HZ.start
            && shared_s > 0.8 * rough.duration.as_secs_f64()
            && !is_stronger
    }
}

pub(super) struct BurstClassifier {
    snippet: Snippet,
    centre_hz: f64,
    first_channel_hz: f64,
    /// What the samples hold.
    view: Extent,
    noise_bandwidth_hz: f64,
}

impl BurstClassifier {
    pub fn new(band: &Passband) -> Self {
        let (rate_hz, centre_hz) = (band.tuning.rate_hz(), band.tuning.center_hz());
        Self {
            snippet: Snippet::new(rate_hz),
            centre_hz,
            first_channel_hz: band.channels[0].frequency_hz(),
            view: Extent::around(centre_hz, rate_hz),
            noise_bandwidth_hz: band.channelizer.noise_bandwidth_hz(),
        }
    }

    /// Twice the place of the tuner's centre among the channels.
    pub fn mirror(&self) -> f64 {
        2.0 * (self.centre_hz - self.first_channel_hz) / CHANNEL_SPACING_HZ
    }

    fn frequency_hz(&self, place: f64) -> f64 {
        self.first_channel_hz + CHANNEL_SPACING_HZ * place
    }

    /// `half_hz` either side of `frequency_hz`, as the snippet takes it.
    fn band(&self, frequency_hz: f64, half_hz: f64) -> Range<f64> {
        frequency_hz - half_hz - self.centre_hz..frequency_hz + half_hz - self.centre_hz
    }

    fn samples_of(patch: &Patch, span: &SampleSpan) -> Range<i64> {
        let sample = |cell: f64| ((cell * span.band.cell_len() as f64).round() as i64).clamp(0, span.store.range.end);
        sample(patch.start)..sample(patch.end)
    }

    /// What the envelopes alone say.
    pub fn unclassed(&self, patch: &Patch, span: &SampleSpan) -> Classified {
        let samples = Self::samples_of(patch, span);
        let duration = Duration::from_secs_f64((samples.end - samples.start) as f64 / span.band.tuning.rate_hz());
        let middle = (patch.channels.start + patch.channels.end - 1) as f64 / 2.0;
        let width_hz = CHANNEL_SPACING_HZ * patch.channels.len() as f64;
        let mut burst = Burst::new(span.time_of(samples.start), duration, self.frequency_hz(middle), width_hz);
        burst.level_db =
            decibels(patch.power * if patch.is_wide() { (width_hz / self.noise_bandwidth_hz) as f32 } else { 1.0 });
        if patch.is_wide() {
            self.place_wide(&mut burst, self.edges_of(patch));
        }
        Classified { burst, is_tone: false, is_noise_like: false }
    }

    fn edges_of(&self, patch: &Patch) -> [Option<f64>; 2] {
        patch.edges.map(|edge| edge.map(|place| self.frequency_hz(place.into())))
    }

    /// Looks at the samples. It gives `None` if they show that the energy is another channel's.
    pub fn classify(&mut self, patch: &Patch, span: &SampleSpan, dc: Complex32) -> Option<Classified> {
        let (mut found, samples) = (self.unclassed(patch, span), Self::samples_of(patch, span));
        let spare = (samples.end - samples.start - self.snippet.capacity() as i64).max(0);
        let lead = span.band.samples_in(LEAD_S).min(spare / 2 + span.band.samples_in(TRAIL_S));
        let looked_at = (samples.start + lead).max(span.store.range.start)..samples.end - span.band.samples_in(TRAIL_S);
        if looked_at.end - looked_at.start < span.band.samples_in(10e-6) {
            return Some(found).filter(|found| !found.burst.duration.is_zero());
        }
        self.snippet.take(&span.store, looked_at, dc, patch.background / self.noise_bandwidth_hz as f32);
        if !patch.is_wide() {
            return self.classify_narrow(found);
        }
        let middle = (patch.channels.start + patch.channels.end - 1) as f64 / 2.0;
        let band = self.band(self.frequency_hz(middle), (patch.channels.len().min(10) as f64 - 0.5) * MHZ);
        // Narrow signals side by side have valleys between them.
        if self.snippet.flatten(band.clone()) < 0.1 && found.burst.kind != RadioKind::Wifi {
            return None;
        }
        found.burst.modulation = self.modulation(band);
        self.place_wide(&mut found.burst, self.edges_of(patch));
        Some(found)
    }

    fn modulation(&mut self, band: Range<f64>) -> Option<WifiModulation> {
        // In a narrower view, chance alone gives as much as OFDM does.
        let shows_prefix = band.end - band.start > 6.0 * MHZ;
        if self.snippet.antipodal_repetition(band.clone(), 1e-6) > DSSS_REPETITION {
            Some(WifiModulation::Dsss)
        } else {
            (shows_prefix && self.snippet.autocorrelation(band, OFDM_LAG_S) > OFDM_CORRELATION)
                .then_some(WifiModulation::Ofdm)
        }
    }

    /// Gives a wide burst its kind and its channel, from its lower and upper edge where they are in view.
    fn place_wide(&self, burst: &mut Burst, edges: [Option<f64>; 2]) {
        let seen =
            Extent { low_hz: edges[0].unwrap_or(self.view.low_hz), high_hz: edges[1].unwrap_or(self.view.high_hz) };
        let (edge_hz, width_hz) = match burst.modulation {
            Some(WifiModulation::Dsss) => (DSSS_EDGE_HZ, DSSS_WIDTH_HZ),
            _ => (OFDM_EDGE_HZ, OFDM_WIDTH_HZ),
        };
        let centre_hz = match edges {
            _ if seen.width_hz() >= WIFI_WIDTHS_HZ.end => None,
            [Some(low_hz), None] => Some(low_hz + edge_hz),
            [None, Some(high_hz)] => Some(high_hz - edge_hz),
            _ => Some(seen.centre_hz()).filter(|_| WIFI_WIDTHS_HZ.contains(&seen.width_hz())),
        };
        let is_too_narrow = edges.iter().all(Option::is_some) && seen.width_hz() < WIFI_WIDTHS_HZ.start;
        burst.kind = if is_too_narrow && burst.modulation.is_none() { RadioKind::Other } else { RadioKind::Wifi };
        let channel = centre_hz.or(Some(seen.centre_hz()).filter(|_| is_too_narrow && burst.kind == RadioKind::Wifi));
        let rounded = |hertz: f64| (hertz / MHZ).round() * MHZ;
        (burst.frequency_hz, burst.width_hz) = match channel {
            Some(centre_hz) => (nearest_wifi_channel_hz(centre_hz), width_hz),
            None => (rounded(seen.centre_hz()), rounded(seen.width_hz())),
        };
    }

    fn classify_narrow(&mut self, mut found: Classified) -> Option<Classified> {
        let (channel_hz, duration) = (found.burst.frequency_hz, found.burst.duration);
        let grid_hz = 2405.0 * MHZ + 5.0 * MHZ * ((channel_hz - 2405.0 * MHZ) / (5.0 * MHZ)).round();
        let (edges, usable) = (self.edges_around(channel_hz), self.usable());
        let filled_hz =
            edges[1].unwrap_or(usable.high_hz.max(channel_hz)) - edges[0].unwrap_or(usable.low_hz.min(channel_hz));
        let spills =
            edges.contains(&None) && filled_hz >= BEYOND_NARROW_HZ || edges == [None; 2] && filled_hz >= SMALL_VIEW_HZ;
        let is_on_grid = (grid_hz - channel_hz).abs() < 1.5 * MHZ && grid_hz > 2402.0 * MHZ;
        // Or it is the skirt of a signal on the channel's other side.
        let is_there = || {
            self.snippet.power(self.band(grid_hz, 1.2 * MHZ))
                > 0.7 * self.snippet.power(self.band(channel_hz, 1.2 * MHZ))
        };
        if is_on_grid && !spills && is_there() && self.is_802_15_4(grid_hz, duration) {
            let level_db = decibels(self.snippet.power(self.band(grid_hz, 1.5 * MHZ)));
            found.burst = Burst {
                frequency_hz: grid_hz,
                width_hz: 2.0 * MHZ,
                level_db,
                kind: RadioKind::Ieee802154,
                ..found.burst
            };
            return Some(found);
        }
        let power = |frequency_hz, half_hz| self.snippet.power(self.band(frequency_hz, half_hz));
        let centred = |start_hz, half_hz| {
            (0..2).fold(start_hz, |hertz, _| self.centre_hz + self.snippet.centroid(self.band(hertz, half_hz)))
        };
        let steps = (-2..=2).map(|step| channel_hz + 0.5 * MHZ * f64::from(step));
        let (_, peak_hz) = steps.map(|hertz| (power(hertz, 0.5 * MHZ), hertz)).max_by(|a, b| a.0.total_cmp(&b.0))?;
        let mut frequency_hz = centred(peak_hz, 0.6 * MHZ);
        // GFSK at a million symbols a second has under 4 % of its power on each side; at two million, 15 %.
        let side = |sign: f64| power(frequency_hz + sign * 0.85 * MHZ, 0.25 * MHZ) / power(frequency_hz, 0.6 * MHZ);
        let half_hz = if side(-1.0).min(side(1.0)) < 0.07 { 0.7 * MHZ } else { 1.2 * MHZ };
        frequency_hz = centred(frequency_hz, half_hz);
        let band = self.band(frequency_hz, half_hz);
        let correlation = self.snippet.autocorrelation(band.clone(), 1e-6);
        let burst = &mut found.burst;
        burst.level_db = decibels(self.snippet.power(band.clone())).or(burst.level_db);
        found.is_noise_like = self.snippet.kurtosis(band) > NOISE_LIKE_KURTOSIS;

        let seen_hz = edges[1].unwrap_or(self.view.high_hz) - edges[0].unwrap_or(self.view.low_hz);
        let could_be_wifi = edges[0].is_none_or(|low_hz| low_hz + DSSS_EDGE_HZ < WIFI_CENTRES_HZ.end)
            && edges[1].is_none_or(|high_hz| high_hz - DSSS_EDGE_HZ > WIFI_CENTRES_HZ.start);
        if edges.contains(&None)
            && could_be_wifi
            && seen_hz >= SMALL_VIEW_HZ.min(self.view.width_hz())
            && correlation < CLASSIC_CORRELATIONS.start
        {
            let [low_hz, high_hz] = [edges[0].unwrap_or(self.view.low_hz), edges[1].unwrap_or(self.view.high_hz)];
            let band = low_hz - self.centre_hz..high_hz - self.centre_hz;
            let (level_db, modulation) = (decibels(self.snippet.power(band.clone())), self.modulation(band.clone()));
            if spills || self.snippet.kurtosis(band) > 1.3 {
                (burst.level_db, burst.modulation, found.is_noise_like) = (level_db, modulation, true);
                self.place_wide(burst, edges);
                return Some(found);
            }
        }
        if (frequency_hz - channel_hz).abs() > 1.4 * MHZ {
            return None;
        }
        let whole_hz = (frequency_hz / MHZ).round() * MHZ;
        (burst.frequency_hz, burst.width_hz) =
            ((frequency_hz / 1e5).round() * 1e5, if half_hz < MHZ { MHZ } else { 2.0 * MHZ });
        found.is_tone = correlation >= CLASSIC_CORRELATIONS.end && !found.is_noise_like;
        if CLASSIC_CORRELATIONS.contains(&correlation)
            && CLASSIC_LENGTHS.contains(&duration)
            && (frequency_hz - whole_hz).abs() < 0.2 * MHZ
            && !found.is_noise_like
        {
            (burst.frequency_hz, burst.width_hz, burst.kind) = (whole_hz, MHZ, RadioKind::Classic);
        }
        Some(found)
    }

    fn is_802_15_4(&mut self, channel_hz: f64, duration: Duration) -> bool {
        let band = self.band(channel_hz, 1.2 * MHZ);
        // No BLE channel lies on an odd megahertz.
        let could_be_le_2m = duration < BEYOND_LE_2M && (channel_hz / MHZ) % 2.0 == 0.0;
        let has_preamble = || self.snippet.autocorrelation(band.clone(), PREAMBLE_LAG_S) > PREAMBLE_CORRELATION;
        IEEE_802_15_4_LENGTHS.contains(&duration)
            && (self.centre_hz + self.snippet.centroid(band.clone()) - channel_hz).abs() < 0.25 * MHZ
            && self.snippet.autocorrelation(band.clone(), 0.5e-6) < 0.55
            && (!could_be_le_2m || has_preamble())
            && self.snippet.kurtosis(band) < 1.35
    }

    fn usable(&self) -> Extent {
        Extent::around(self.centre_hz, USABLE_SHARE * self.view.width_hz())
    }

    /// Where the spectrum falls to a sixth of what it is on a channel, below and above; `None` if it never does.
    fn edges_around(&self, channel_hz: f64) -> [Option<f64>; 2] {
        let least = self.snippet.power(self.band(channel_hz, MHZ)) / 4.0 / 6.0;
        [-1.0, 1.0].map(|sign| {
            let steps = (1..).map(|step| channel_hz + sign * 0.5 * MHZ * f64::from(step));
            let reach_hz = self.usable().width_hz() / 2.0;
            let mut in_view = steps.take_while(|hertz| sign * (hertz - self.centre_hz) + 0.25 * MHZ <= reach_hz);
            in_view.find(|&hertz| self.snippet.power(self.band(hertz, 0.25 * MHZ)) < least)
        })
    }
}

fn nearest_wifi_channel_hz(frequency_hz: f64) -> f64 {
    let channel = ((frequency_hz - 2407.0 * MHZ) / (5.0 * MHZ)).round().max(1.0);
    if frequency_hz > 2478.0 * MHZ { 2484.0 * MHZ } else { 2407.0 * MHZ + 5.0 * MHZ * channel.min(13.0) }
}
