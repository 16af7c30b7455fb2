//! Where a burst lies, in the samples of its channel's signal, and what those samples mean.

use std::ops::RangeInclusive;

use hopcast_dsp::gfsk::SyncEstimate;
use hopcast_dsp::{Baseband, Signal, SymbolRate};

use crate::ble::{AccessAddress, Channel, Header, LONGEST_TONE, Phy};
use crate::packet::Packet;
use crate::receiver::batch::{DetectedBurst, SampleSpan};
use crate::receiver::decibels;

/// Seconds from an onset to its packet's start, for a strong burst that opens with its preamble, for any other, and
/// for a faint one. These and the next were chosen from the detector's errors on simulated packets, and from the real
/// transmitters at hand, which may ramp up slowly.
pub(super) const PROMPT_START_S: RangeInclusive<f64> = -4e-6..=11e-6;
pub(super) const START_S: RangeInclusive<f64> = -16e-6..=44e-6;
pub(super) const FAINT_START_S: RangeInclusive<f64> = -280e-6..=140e-6;
/// Seconds from a burst's end to its packet's. A transmitter may linger.
const END_S: RangeInclusive<f64> = -30e-6..=10e-6;
const FAINT_END_S: RangeInclusive<f64> = -200e-6..=200e-6;
/// What the filters need in front of the first symbol.
const SETTLING_S: f64 = 4e-6;

/// No packet is found this long before its onset.
pub(in crate::receiver) fn earliest_start_s(faint: bool) -> f64 {
    10e-6 - if faint { FAINT_START_S } else { START_S }.start()
}

/// The specification's 150 kHz, its 50 kHz of drift, and a radio that is 20 ppm off.
const LARGEST_OFFSET_HZ: f64 = 260e3;

/// The time of a packet that starts on the first sample may be measured this much earlier: half a symbol.
const TIMING_SLACK_S: f64 = 0.5e-6;

#[derive(Clone, Copy)]
pub(super) struct BurstWindow<'a> {
    span: &'a SampleSpan,
    burst: &'a DetectedBurst,
    sample_rate_hz: f64,
    /// The input sample on which the signal's first lies.
    origin: i64,
    /// The length of the time in which the packet may start.
    starts_s: f64,
    /// The input sample at which the burst, or its modulation, begins.
    onset: i64,
}

impl<'a> BurstWindow<'a> {
    /// For a packet that starts within `start_s` of the onset, at 1 Msym/s.
    pub fn new(span: &'a SampleSpan, burst: &'a DetectedBurst, start_s: RangeInclusive<f64>) -> Self {
        let onset = burst.onset.start * span.band.cell_len();
        let origin = onset - span.band.samples_in(SETTLING_S - start_s.start());
        let (sample_rate_hz, starts_s) = (SymbolRate::One.sample_rate_hz(), start_s.end() - start_s.start());
        Self { span, burst, sample_rate_hz, origin, starts_s, onset }
    }

    /// The same for a burst that begins this much later.
    pub fn delayed(self, seconds: f64) -> Self {
        let samples = self.span.band.samples_in(seconds);
        Self { origin: self.origin + samples, onset: self.onset + samples, ..self }
    }

    pub fn at_rate(self, rate: SymbolRate) -> Self {
        Self { sample_rate_hz: rate.sample_rate_hz(), ..self }
    }

    /// The burst's channel, once it is [selected](Self::select).
    pub fn signal<'b>(&self, baseband: &'b mut Baseband, rate: SymbolRate) -> impl Signal + 'b
    where
        'a: 'b,
    {
        baseband.signal(&self.span.band.resampler, &self.span.store, rate)
    }

    /// Tunes `baseband` to the burst, at unit power.
    pub fn select(&self, baseband: &mut Baseband) {
        let tuning = self.span.band.tuning;
        let frequency = (self.channel().frequency_hz() - tuning.center_hz()) / tuning.rate_hz();
        baseband.select(self.origin, frequency, self.burst.dc, self.burst.onset.power.sqrt().recip());
    }

    pub fn channel(&self) -> Channel {
        self.span.band.channels[self.burst.onset.channel]
    }

    pub fn is_faint(&self) -> bool {
        self.burst.onset.faint
    }

    /// Whether nothing else was near as it began.
    pub fn is_alone(&self) -> bool {
        self.burst.onset.is_alone
    }

    /// Its power over the noise in a band as wide as `bandwidth_hz`.
    pub fn snr_in(&self, bandwidth_hz: f64) -> f32 {
        let onset = &self.burst.onset;
        (onset.power / onset.floor - 1.0) * (self.span.band.channelizer.noise_bandwidth_hz() / bandwidth_hz) as f32
    }

    /// The first position at which a packet may start, and how many there are.
    pub fn starts(&self) -> (isize, usize) {
        (self.samples_in(SETTLING_S) as isize, self.samples_in(self.starts_s))
    }

    pub fn samples_in(&self, seconds: f64) -> usize {
        (seconds * self.sample_rate_hz) as usize
    }

    pub fn seconds_in(&self, samples: f64) -> f64 {
        samples / self.sample_rate_hz
    }

    /// The first position that the burst surely fills, a cell after its power rises.
    pub fn onset(&self) -> isize {
        self.position_of(self.onset + self.span.band.cell_len()) as isize
    }

    pub fn duration_s(&self) -> f64 {
        self.seconds_in(self.end() - self.position_of(self.onset))
    }

    /// Whether the samples run out before its power has fallen.
    pub fn is_cut_short(&self) -> bool {
        self.seconds_in(self.limit() - self.end()) < *self.ends_s().end()
    }

    fn ends_s(&self) -> RangeInclusive<f64> {
        if self.is_faint() { FAINT_END_S } else { END_S }
    }

    /// Where the power falls.
    pub fn end(&self) -> f64 {
        self.position_of(self.burst.onset.end * self.span.band.cell_len())
    }

    /// Where the samples run out.
    pub fn limit(&self) -> f64 {
        self.position_of(self.span.store.range.end)
    }

    /// How many seconds after the burst's end a packet from `start` would end, if that is credible.
    pub fn overrun(&self, start: f64, air_time_s: f64) -> Option<f64> {
        let overrun_s = (start - self.end()) / self.sample_rate_hz + air_time_s;
        (self.ends_s().contains(&overrun_s) || self.is_cut_short() && overrun_s > 0.0).then_some(overrun_s)
    }

    /// The same from a PDU's first three bytes, which do not show whether a periodic packet has a tone.
    pub fn overrun_of_opening(&self, start: f64, phy: Phy, header: Header) -> Option<f64> {
        let least_s = (phy.air_time(header.pdu_len()) + header.tone()).as_secs_f64();
        let left_s = (self.end() - start) / self.sample_rate_hz - least_s;
        let tone_s = if header.may_be_periodic() { left_s.clamp(0.0, LONGEST_TONE.as_secs_f64()) } else { 0.0 };
        self.overrun(start, least_s + tone_s)
    }

    /// In turns per sample.
    pub fn largest_offset(&self) -> f64 {
        LARGEST_OFFSET_HZ / self.sample_rate_hz
    }

    /// A packet with all that the lock measured. `None` if it began before the samples did.
    pub fn packet(&self, phy: Phy, address: AccessAddress, lock: &SyncEstimate) -> Option<Packet> {
        let (onset, first) = (self.burst.onset, self.span.time_of(0));
        let time = self.span.time_of(self.origin).plus_seconds(lock.position(0) / self.sample_rate_hz);
        let power = lock.amplitude().powi(2) * onset.power;
        let noise_in_a_megahertz = onset.floor * (1e6 / self.span.band.channelizer.noise_bandwidth_hz()) as f32;
        (time.seconds_since(first) > -TIMING_SLACK_S).then(|| Packet {
            phy,
            level_db: decibels(power),
            snr_db: decibels(power / noise_in_a_megahertz),
            carrier_offset_hz: Some((lock.frequency() * self.sample_rate_hz) as f32),
            time_sigma_s: lock.echo_delay().map(|delay| self.seconds_in(delay.into()) as f32),
            ..Packet::new(time.max(first), self.channel(), address)
        })
    }

    fn position_of(&self, sample: i64) -> f64 {
        (sample - self.origin) as f64 * self.sample_rate_hz / self.span.band.tuning.rate_hz()
    }
}
