//! Other people's recordings of Wi-Fi and 802.15.4.

use hopcast::{Complex, Observation, Receiver, Tuning};
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::Value;

use super::bursts::{LEVELS_DB, table_row};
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

/// The samples of a clip from one microsecond to another.
fn cut(name: &str, rate_mhz: usize, micros: std::ops::Range<usize>) -> Vec<Complex<f32>> {
    let bytes = std::fs::read(real_data("others").join(name)).unwrap();
    let parts: Vec<f32> = match name.rsplit('.').next().unwrap() {
        "ci8" => bytes.iter().map(|&byte| f32::from(byte as i8)).collect(),
        "ci16" => bytes.as_chunks().0.iter().map(|&pair| f32::from(i16::from_le_bytes(pair))).collect(),
        _ => bytes.as_chunks().0.iter().map(|&four| f32::from_le_bytes(four)).collect(),
    };
    parts
        .chunks_exact(2)
        .map(|iq| Complex::new(iq[0], iq[1]))
        .take(micros.end * rate_mhz)
        .skip(micros.start * rate_mhz)
        .collect()
}

/// With `--nocapture` it prints its rows of the table in docs/figures.md.
#[needs::test(real_data)]
fn real_frames_keep_their_class_in_added_noise() {
    const TRIALS: usize = 10;
    const LEAD_MICROS: usize = 1000;
    for (name, rate_mhz, center_hz, micros, level_over_mhz, right) in [
        ("wifi-11n-radiated_20Msps.ci16", 20, 2437e6, 2..215, 16.6, "wifi ofdm"),
        ("wifi-11b-generated_44Msps.ci8", 44, 2437e6, 0..1104, 11.0, "wifi dsss"),
        ("802154-84B_2425MHz_10Msps.cf32", 10, 2425e6, 692..3589, 1.0, "802.15.4"),
    ] {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let frame = cut(name, rate_mhz, micros.clone());
        let power = frame.iter().map(Complex::norm_sqr).sum::<f32>() / frame.len() as f32;
        let mut class_at = |level_db: f32| {
            let gain = (2.0 * level_over_mhz / rate_mhz as f32 * 10f32.powf(level_db / 10.0) / power).sqrt();
            let silence = || std::iter::repeat_n(Complex::ZERO, LEAD_MICROS * rate_mhz);
            let noisy = |sample: Complex<f32>| {
                (gain * sample + Complex::new(random.sample(StandardNormal), random.sample(StandardNormal))) / 100.0
            };
            let samples: Vec<Complex<f32>> =
                silence().chain(frame.iter().copied()).chain(silence()).map(noisy).collect();
            let mut receiver = Receiver::with_bursts(Tuning::new(rate_mhz as f64 * 1e6, center_hz).unwrap());
            let heard = [receiver.push(&samples), receiver.finish()].concat();
            let class = heard.iter().find_map(|heard| match heard {
                Observation::Burst(burst) if 2 * burst.duration.as_micros() as usize > micros.len() => Some(
                    burst.modulation.map_or(burst.kind.to_string(), |modulation| format!("wifi {}", modulation.name())),
                ),
                _ => None,
            });
            class.unwrap_or("missed".to_owned())
        };
        let classes = LEVELS_DB.map(|level_db| (0..TRIALS).map(|_| class_at(level_db as f32)).collect::<Vec<_>>());
        println!("{}", table_row(name, right, &classes));
        let wrong: Vec<_> = classes[3..].iter().flatten().filter(|class| *class != right).collect();
        assert!(wrong.len() <= 3, "{name}, from 10 dB on: {wrong:?}");
    }
}
