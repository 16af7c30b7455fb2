//! What is said of a recording that yields nothing, and of one whose floats are not scaled to 1.

use std::fs;
use std::path::Path;

use super::score::{NARROW, simulate};
use crate::common::{failure, hopcast, json, real_data};

fn warnings(folder: &Path, arguments: &str) -> String {
    let output = hopcast(folder, &format!("decode {arguments}")).output().unwrap();
    assert!(output.status.success());
    String::from_utf8(output.stderr).unwrap()
}

#[track_caller]
fn assert_no_setting_is_advised(warning: &str, seen: &str) {
    assert!(warning.contains(seen) && !warning.contains("give --") && !warning.contains("check the"), "{warning}");
}

#[test]
fn a_survey_of_air_without_ble_gets_no_warning_but_one_with_a_wrong_setting_does() {
    let survey = |air: &str, options: &str| {
        let folder = simulate(air);
        failure(&mut hopcast(folder.path(), &format!("survey air.sigmf-meta {options}")), 0)
    };
    let wifi = "--duration 30ms --connections 0 --advertisers 0 --wifi 300";
    assert_eq!(survey(wifi, ""), "");
    assert!(failure(&mut hopcast(simulate(wifi).path(), "analyze air.sigmf-meta"), 0).contains("no packet was found"));
    let warning = survey("--rate 4M --center 2440M --train count=12,level=25", "--swap-iq");
    assert!(warning.contains("without --swap-iq"), "{warning}");
}

#[test]
fn other_radios_are_described_and_blamed_on_no_setting() {
    let folder = simulate("--duration 30ms --connections 0 --advertisers 0 --wifi 300 --classic 2000");
    assert_no_setting_is_advised(&warnings(folder.path(), "air.sigmf-meta"), "wider than BLE");
    let folder = simulate("--duration 10ms --connections 0 --advertisers 0 --neighbour frequency=2444M,level=30");
    assert_no_setting_is_advised(&warnings(folder.path(), "air.sigmf-meta"), "hardly a pause");
}

#[needs::test(real_data)]
fn real_wifi_and_zigbee_are_blamed_on_no_setting() {
    let said = |arguments| warnings(&real_data("others"), arguments);
    assert_no_setting_is_advised(&said("802154-84B_2425MHz_10Msps.cf32"), "hardly a pause");
    assert_no_setting_is_advised(&said("wifi-11b-generated_44Msps.ci8 --center 2437M"), "one of I and Q never changes");
}

#[test]
fn a_single_packet_is_enough_to_find_the_centre() {
    let folder = simulate(&format!("{NARROW} --train count=1,start=1ms"));
    fs::copy(folder.path().join("air.sigmf-data"), folder.path().join("one.ci8")).unwrap();
    assert!(warnings(folder.path(), "one.ci8 --rate 4M --center 2450M").contains("give --center 2440M"));
}

#[test]
fn floats_with_the_values_of_integers_give_the_levels_that_the_integers_would() {
    let folder = simulate(&format!("{NARROW} --format cf32 --train count=5"));
    let floats: Vec<f32> = bytemuck::pod_collect_to_vec(&fs::read(folder.path().join("air.sigmf-data")).unwrap());
    let scaled: Vec<f32> = floats.iter().map(|value| value * 32_768.0).collect();
    fs::write(folder.path().join("scaled.cf32"), bytemuck::cast_slice(&scaled)).unwrap();
    let (plain, arguments) = (json(folder.path(), "decode air.sigmf-meta"), format!("scaled.cf32 {NARROW}"));
    assert_eq!((plain.len(), &plain), (5, &json(folder.path(), &format!("decode {arguments}"))));
    assert!(warnings(folder.path(), &arguments).contains("a full scale of 32768"));
}
