//! The rate, filter and centre that suit a radio where the user gave none.

use std::cmp::Reverse;

use super::ValueSpan;
use super::family::Family;
use crate::ble::Channel;
use crate::error::{Error, ErrorKind};
use crate::samples::Tuning;

/// All that a HackRF gives, and ten channels from most others.
const USUAL_RATE_HZ: f64 = 20e6;
/// The widest filter of the AD936x in a B2xx or a Pluto.
const AD936X_WIDEST_HZ: f64 = 56e6;
/// What gigabit Ethernet carries, and a whole fraction of most USRPs' master clocks.
const USRP_NETWORK_RATE_HZ: f64 = 25e6;
/// Beyond 5 to 7 MS/s, a Pluto drops samples on USB. It would take 8 to hear more than these two channels.
const PLUTO_RATE_HZ: f64 = 4e6;

const BAND_MHZ: std::ops::RangeInclusive<u16> = 2402..=2480;
const MIDDLE_HZ: f64 = 2441e6;
/// The passband is flat out to this share of its width, on each side. Judged.
const FLAT_SHARE: f64 = 0.35;

pub(super) fn rate(family: Family, hardware: &str, rates: &[ValueSpan]) -> f64 {
    let limit_hz = match family {
        // It lists only the rates of its present master clock, which follows the rate asked for.
        Family::Usrp if is_usrp_b2xx(hardware) => return AD936X_WIDEST_HZ,
        Family::Usrp => USRP_NETWORK_RATE_HZ,
        Family::Pluto => PLUTO_RATE_HZ,
        _ => USUAL_RATE_HZ,
    };
    at_most(rates, limit_hz).unwrap_or(limit_hz)
}

fn is_usrp_b2xx(hardware: &str) -> bool {
    hardware.starts_with("B2")
}

/// The width to give the analogue filter, which is now `present_hz`. `None` leaves it alone.
pub(super) fn filter(
    family: Family,
    hardware: &str,
    offered: &[ValueSpan],
    present_hz: f64,
    rate_hz: f64,
) -> Option<f64> {
    match family {
        // The larger ones filter digitally. On an N310 the setting does nothing but warn, or recalibrates for seconds.
        Family::Usrp if !is_usrp_b2xx(hardware) && present_hz >= rate_hz => None,
        // Its list ends at 10 MHz, though it takes more.
        Family::Pluto => Some(rate_hz.min(AD936X_WIDEST_HZ)),
        _ => at_most(offered, rate_hz),
    }
}

pub(super) fn not_offered<'a>(what: &str, name: &str, offered: impl Iterator<Item = &'a String>) -> Error {
    let offered = offered.map(String::as_str).collect::<Vec<_>>().join(", ");
    let remedy = if offered.is_empty() { "leave that option out".into() } else { format!("use one of {offered}") };
    Error::new(ErrorKind::Settings, format!("it has no {what} {name:?}"), remedy)
}

/// The highest value up to `limit`, or else the lowest there is.
fn at_most(spans: &[ValueSpan], limit: f64) -> Option<f64> {
    let below = spans.iter().filter(|span| span.min <= limit).map(|span| span.max.min(limit)).reduce(f64::max);
    below.or_else(|| spans.iter().map(|span| span.min).reduce(f64::min))
}

/// The centre that hears most channels with DC between two of them, as near as may be to `channel`
/// or the middle of the band. Only a band too narrow for two channels puts DC on one.
pub(super) fn center(rate_hz: f64, filter_hz: Option<f64>, channel: Option<Channel>) -> f64 {
    let flat_hz = FLAT_SHARE * filter_hz.map_or(rate_hz, |filter_hz| filter_hz.min(rate_hz));
    let target_hz = channel.map_or(MIDDLE_HZ, Channel::frequency_hz);
    let candidates = BAND_MHZ.filter_map(|megahertz| {
        let center_hz = f64::from(megahertz) * 1e6;
        let heard = Tuning::new(rate_hz, center_hz).and_then(|tuning| tuning.behind_filter(filter_hz)).ok()?.channels();
        let distance_hz = (center_hz - target_hz).abs();
        let suits = channel.is_none_or(|channel| heard.contains(channel) && distance_hz <= flat_hz);
        suits.then_some(((megahertz % 2, heard.len(), Reverse(distance_hz as u64)), center_hz))
    });
    candidates.max_by_key(|&(merit, _)| merit).map_or(target_hz, |(_, center_hz)| center_hz)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_channel_is_heard_away_from_dc_and_the_filter_edge() {
        for (rate_hz, channel) in [4e6, 8e6, 20e6, 56e6].into_iter().flat_map(|r| Channel::all().map(move |c| (r, c))) {
            let offset_hz = (center(rate_hz, None, Some(channel)) - channel.frequency_hz()).abs();
            assert!((1e6..=FLAT_SHARE * rate_hz).contains(&offset_hz), "{rate_hz} {channel}");
        }
        assert_eq!(center(20e6, None, None), 2441e6);
        assert_eq!(center(20e6, Some(4e6), Channel::new(38)), 2427e6);
        assert_eq!(center(2e6, None, Channel::new(22)), 2450e6);
    }
}
