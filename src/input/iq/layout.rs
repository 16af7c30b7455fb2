//! Where a recording's samples lie in its file, and in time and frequency.

use std::path::PathBuf;

use super::SampleFormat;
use crate::error::{Error, ErrorKind, Result};
use crate::input::CaptureOptions;
use crate::input::stream::Stream;
use crate::samples::Tuning;

#[derive(Clone, Debug)]
pub(crate) struct SampleLayout {
    pub path: PathBuf,
    pub format: SampleFormat,
    pub rate_hz: f64,
    /// Receivers whose samples alternate. The first one is read.
    pub interleaved: usize,
    /// In the order of the file.
    pub segments: Vec<Segment>,
}

/// Consecutive samples at one centre frequency.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Segment {
    pub first_byte: u64,
    /// Without one, it runs to the end of the file.
    pub byte_count: Option<u64>,
    pub center_hz: f64,
    /// The width of the radio's analogue filter, where the recording states it.
    pub filter_hz: Option<f64>,
    /// Counted from time zero, lost samples included.
    pub first_sample: u64,
    pub after_uncounted_loss: bool,
}

impl Segment {
    pub fn tuning(&self, rate_hz: f64) -> Result<Tuning> {
        Tuning::new(rate_hz, self.center_hz)?.behind_filter(self.filter_hz)
    }
}

impl SampleLayout {
    /// One run of samples from where `stream` stands.
    pub(in crate::input) fn plain(
        stream: &Stream,
        format: SampleFormat,
        tuning: Tuning,
        byte_count: Option<u64>,
    ) -> Self {
        let segment =
            Segment { first_byte: stream.position(), byte_count, center_hz: tuning.center_hz(), ..Segment::default() };
        Self {
            path: stream.path().to_owned(),
            format,
            rate_hz: tuning.rate_hz(),
            interleaved: 1,
            segments: vec![segment],
        }
    }

    /// Bytes from one sample to the next.
    pub fn stride(&self) -> usize {
        self.format.size() * self.interleaved
    }

    /// A recording that sweeps may leave the band, but some of it must hold a channel. Gives the first such segment.
    pub(super) fn first_tuning(&self, name: &str) -> Result<(usize, Tuning)> {
        let mut tunings = self.segments.iter().map(|segment| segment.tuning(self.rate_hz));
        let outside = tunings.clone().filter(Result::is_err).count();
        if outside > 0 && outside < self.segments.len() {
            log::warn!("{name}: {outside} of its {} captures hold no BLE channel and are skipped", self.segments.len());
        }
        let first = tunings.clone().position(|tuning| tuning.is_ok()).unwrap_or(0);
        Ok((first, tunings.nth(first).expect("a layout has a segment")?))
    }
}

/// A rate and a centre frequency, as far as one source of them goes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::input) struct IqSettings {
    pub rate_hz: Option<f64>,
    pub center_hz: Option<f64>,
}

impl IqSettings {
    pub fn given(options: &CaptureOptions) -> Self {
        Self { rate_hz: options.rate_hz, center_hz: options.center_hz }
    }

    pub fn or(self, other: Self) -> Self {
        Self { rate_hz: self.rate_hz.or(other.rate_hz), center_hz: self.center_hz.or(other.center_hz) }
    }

    /// Recorders write a zero for what they do not know.
    pub fn without_zeros(self) -> Self {
        let known = |stated: Option<f64>| stated.filter(|&hertz| hertz != 0.0);
        Self { rate_hz: known(self.rate_hz), center_hz: known(self.center_hz) }
    }

    /// What a file states, completed by the options.
    pub fn or_given(self, options: &CaptureOptions, name: &str) -> Self {
        let own = self.without_zeros();
        for (flag, stated, given) in
            [("--rate", own.rate_hz, options.rate_hz), ("--center", own.center_hz, options.center_hz)]
        {
            if let Some(stated) = stated.filter(|&stated| given.is_some_and(|given| given != stated)) {
                log::warn!("{name}: {flag} is ignored, since the file itself says {}M", stated / 1e6);
            }
        }
        own.or(Self::given(options))
    }

    /// The rate and the centre.
    pub fn complete(self) -> Result<(f64, f64)> {
        let (missing, example) = match (self.rate_hz, self.center_hz) {
            (Some(rate_hz), Some(center_hz)) => return Ok((rate_hz, center_hz)),
            (None, Some(_)) => ("sample rate", "it, such as --rate 20M"),
            (Some(_), None) => ("centre frequency", "it, such as --center 2441M"),
            (None, None) => ("sample rate or centre frequency", "them, such as --rate 20M --center 2441M"),
        };
        Err(Error::new(ErrorKind::Settings, format!("it does not state its {missing}"), format!("give {example}")))
    }

    pub fn tuning(self) -> Result<Tuning> {
        let (rate_hz, center_hz) = self.complete()?;
        Tuning::new(rate_hz, center_hz)
    }
}
