//! The band in an HTML page.

use std::fs;
use std::path::Path;

use super::{HEARD, OFFICE, listed, simulate};
use crate::common::{hopcast, stdout};

const WIFI_COLOUR: &str = "#D55E00";

fn page(folder: &Path, command: &str) -> String {
    stdout(&mut hopcast(folder, &format!("{command} -o page.html")));
    fs::read_to_string(folder.join("page.html")).unwrap()
}

#[test]
fn the_waterfall_has_the_spectrogram_the_bursts_and_the_forecast() {
    let folder = tempfile::tempdir().unwrap();
    simulate(
        folder.path(),
        "-o air.sigmf-meta --rate 8M --center 2437M --access-point interval=25ms,frames=0 --duration 0.8s",
    );
    for command in ["survey", "analyze"] {
        let page = page(folder.path(), &format!("{command} air.sigmf-meta"));
        let waterfall = page.split("<h2>Waterfall").nth(1).unwrap().split("</figure>").next().unwrap();
        let marks = |attribute| waterfall.matches(&format!("{attribute}=\"{WIFI_COLOUR}\"")).count();
        assert!(
            (10..=11).contains(&marks("stroke")) && marks("fill") == 5,
            "{} and {}",
            marks("stroke"),
            marks("fill")
        );
        assert!(
            page.contains("Occupancy of BLE channels")
                && page.contains("Occupancy of 802.15.4")
                && page.contains("wifi-1")
        );
        assert_eq!(
            [page.matches("href=").count(), waterfall.matches("href=\"data:image/bmp;base64,Qk").count()],
            [1, 1]
        );
        assert!(["<script", "<link", "src=", "url("].iter().all(|outside| !page.contains(outside)));
    }
    assert!(!page(folder.path(), "analyze air.sigmf-meta --ble-only").contains("Waterfall"));
}

#[test]
fn a_long_input_and_a_crowded_one_each_make_a_small_page() {
    for (air, channels) in [
        ("--access-point frames=2 --zigbee frames=1 --duration 30min".to_owned(), HEARD),
        (format!("{OFFICE} --wifi 1000 --classic 5000 --oven --rate 80M --duration 3s"), "--channels all"),
    ] {
        let bytes = page(listed(&air).path(), &format!("survey all.jsonl {channels}")).len();
        assert!((20_000..600_000).contains(&bytes), "{air}: {bytes}");
    }
}
