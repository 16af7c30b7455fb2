//! What is taken for a piconet, and what is not.

use super::{SimulatedAir, list, number};
use crate::common::{hopcast, json_values};

const NARROW: &str = "--rate 8M --center 2441M --dc 0.05 --image -30";

#[test]
fn noise_wifi_ble_inquiry_and_paging_give_no_piconet() {
    let air = SimulatedAir::new(&format!(
        "{NARROW} --duration 1s --wifi 100 --classic 300 --advertisers 5 --piconet inquiry --piconet paging,count=3 \
         --connection count=4,interval=7.5ms,map=00000f0000,phy=1M/2M/coded-s8,busy=0.5"
    ));
    let found = air.json("analyze").remove(0);
    assert_eq!((list(&found, "connections").len(), list(&found, "piconets").len()), (4, 0), "{found}");
}

#[test]
fn a_crowd_of_piconets_gives_no_ble_packet_and_is_followed_up_to_the_limit() {
    let air = SimulatedAir::new(&format!(
        "{NARROW} --duration 1s --piconet sniff,count=24,interval=5ms,map=0000000fffffffc00000,index=0.35"
    ));
    assert!(air.json("decode").is_empty());
    let run = hopcast(air.0.path(), "analyze air.sigmf-meta --json").output().unwrap();
    let found = json_values(&String::from_utf8_lossy(&run.stdout)).remove(0);
    assert_eq!(list(&found, "piconets").len(), 16);
    assert_eq!(String::from_utf8_lossy(&run.stderr).matches("more than 16 piconets").count(), 1);
    assert!(!String::from_utf8_lossy(&run.stderr).contains("no packet was found"));
}

#[test]
fn each_packet_is_measured_to_its_end_with_or_without_edr() {
    for (settings, lengths_us) in [("call", &[392.0][..]), ("call,br", &[366.0]), ("music", &[2878.0, 126.0])] {
        let bursts = SimulatedAir::new(&format!("{NARROW} --duration 1s --piconet {settings},map=79"));
        let mut bursts = bursts.json("decode --bursts");
        bursts.retain(|burst| (number(burst, "frequency_hz") - 2441e6).abs() < 2.5e6);
        let is_right = |burst: &&serde_json::Value| {
            let is_its_length = |micros: &f64| (1e6 * number(burst, "duration_s") - micros).abs() < 15.0;
            burst["kind"] == "classic" && lengths_us.iter().any(is_its_length)
        };
        assert!(bursts.len() > 5 && 10 * bursts.iter().filter(is_right).count() >= 9 * bursts.len(), "{bursts:?}");
    }
}
