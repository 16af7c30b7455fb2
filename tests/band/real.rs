//! Other people's recordings of Wi-Fi and 802.15.4.

use serde_json::Value;

use super::number;
use crate::common::{json, real_data};

fn bursts(arguments: &str) -> Vec<Value> {
    json(&real_data(""), &format!("decode --bursts {arguments}"))
}

/// Whether a burst has this class, centre, start and length, the last two in microseconds.
fn is(burst: &Value, (kind, megahertz, start, length): (&str, f64, f64, f64)) -> bool {
    burst["kind"] == kind
        && number(burst, "frequency_hz") == megahertz * 1e6
        && (1e6 * number(burst, "time_s") - start).abs() < 12.0
        && (1e6 * number(burst, "duration_s") - length).abs() < 16.0
}

#[needs::test(real_data)]
fn ieee_802_15_4_frames_are_timed_and_two_at_once_are_two() {
    for (name, sent) in [
        ("802154-84B_2425MHz_10Msps.cf32", &[(2425.0, 692.0, 2897.0)][..]),
        ("802154-two-channels_2427.5MHz_10Msps.cf32", &[(2425.0, 1083.0, 2896.0), (2430.0, 1083.0, 2896.0)]),
    ] {
        let found = bursts(&format!("others/{name}"));
        assert_eq!(found.iter().filter(|burst| burst["kind"] == "802.15.4").count(), sent.len(), "{found:?}");
        for &(megahertz, start, length) in sent {
            assert!(found.iter().any(|burst| is(burst, ("802.15.4", megahertz, start, length))), "{found:?}");
        }
    }
}

#[needs::test(real_data)]
fn a_frame_of_which_only_three_slices_were_recorded_is_wifi_and_nothing_else_is_a_burst() {
    let found = bursts("iq/usrp-wifi.sigmf-meta");
    let is_slice = |burst: &Value| is(burst, ("wifi", number(burst, "frequency_hz") / 1e6, 3579.0, 2470.0));
    assert!(found.len() == 3 && found.iter().all(is_slice), "{found:?}");
}

#[needs::test(real_data)]
fn wifi_frames_are_parted_and_classed() {
    let found = bursts("others/wifi-11n-radiated_20Msps.ci16 --center 2437M");
    // The recorder cut out the silences, so the second is two frames with 4 µs between them.
    for (start, length) in [(2.0, 213.0), (381.0, 250.0)] {
        assert!(found.iter().any(|burst| is(burst, ("wifi", 2437.0, start, length))), "{start}: {found:?}");
    }
    let wifi = found.iter().filter(|burst| burst["kind"] == "wifi" && burst["modulation"] != "dsss").count();
    assert!((45..=72).contains(&wifi) && found.len() <= wifi + 3, "{wifi} of {}", found.len());

    let found = bursts("others/wifi-11b-generated_44Msps.ci8 --center 2437M");
    assert!(
        found.len() == 1 && is(&found[0], ("wifi", 2437.0, 0.0, 1104.0)) && found[0]["modulation"] == "dsss",
        "{found:?}"
    );
}
