//! Clear windows, held against the traffic that then came.

use std::fs;
use std::time::Duration;

use hopcast::{Band, BlindSpot, Capture, ChannelSet, FreeSearch, Tracker};
use tempfile::tempdir;

use super::{number, record};
use crate::common::json_values;

/// The share of the next two seconds that is called clear, the share of the band's true accesses
/// that reach into a window all the same, and what the answer leaves out.
fn outcome(band: &str, heard: &str) -> (f64, f64, Vec<BlindSpot>) {
    let folder = tempdir().unwrap();
    record(folder.path(), &format!("-o air.jsonl --duration 40s --horizon 2s --channels {heard} --wander 20us"));
    let mut tracker = Tracker::new();
    Capture::open(folder.path().join("air.jsonl"))
        .unwrap()
        .for_each(|observation| tracker.observe(&observation.unwrap()));
    let (band, connections) = (band.parse::<Band>().unwrap(), tracker.connections());
    let search = FreeSearch::new(band).at_least(Duration::from_millis(1));
    let windows = search.windows(&connections, tracker.now(), Duration::from_secs(2));

    let mut accesses = json_values(&fs::read_to_string(folder.path().join("air.future.jsonl")).unwrap());
    accesses.retain(|access| band.channels().iter().any(|channel| access["channel"] == channel.index()));
    assert!(accesses.len() > 20);
    let intruders = accesses.iter().filter(|access| {
        let (start_s, duration_s) = (number(access, "/time_s"), number(access, "/duration_s"));
        windows
            .iter()
            .any(|window| window.time.as_secs_f64() < start_s + duration_s && start_s < window.end().as_secs_f64())
    });
    let clear = windows.iter().map(|window| window.duration.as_secs_f64()).sum::<f64>() / 2.0;
    let heard = connections.iter().fold(ChannelSet::DATA, |heard, link| heard & link.forecast_channels);
    (clear, intruders.count() as f64 / accesses.len() as f64, search.blind_spots(&connections, heard))
}

#[test]
fn hardly_an_access_reaches_into_a_window_and_most_of_the_time_is_clear() {
    for (band, heard) in [("802.15.4:20", "22"), ("wifi:6", "0-36"), ("2402M-2480M", "0-36")] {
        let (clear, intruders, blind_spots) = outcome(band, heard);
        assert!(clear > 0.4 && intruders <= 0.02, "{band}: {clear}, {intruders}");
        assert!(matches!(blind_spots[..], [BlindSpot::Advertising(_)]), "{band}: {blind_spots:?}");
    }
}

#[test]
fn a_csa1_link_heard_on_another_channel_intrudes_and_is_named() {
    let (_, intruders, blind_spots) = outcome("wifi:6", "22");
    assert!(intruders > 0.05, "{intruders}");
    assert_eq!(blind_spots[0], BlindSpot::PartlyForecast(vec!["4fdaa55b".parse().unwrap()]));
    assert!(matches!(blind_spots[1], BlindSpot::Unheard(channels) if channels.len() == 10), "{blind_spots:?}");
}
