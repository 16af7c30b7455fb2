//! Piconets in the live stream, on the dashboard, and on a broker.

use serde_json::Value;

use super::privacy::{leaks, quick_call};
use super::{fixture, happens, has_fields_of, list, number};
use crate::common::{json_values, stdout};
use crate::live::terminal::Terminal;
use crate::sensors::mosquitto::Mosquitto;

fn of_type<'a>(lines: &'a [Value], name: &str) -> Vec<&'a Value> {
    lines.iter().filter(|line| line["type"] == name).collect()
}

fn assert_firm_and_true(forecast: &Value, truth: &[Value]) {
    let firm = list(forecast, "accesses").iter().filter(|access| number(access, "probability") > 0.8);
    let outcomes: Vec<bool> = firm.map(|access| happens(access, truth)).collect();
    assert!(outcomes.len() > 10 && !outcomes.contains(&false), "{forecast}");
}

#[test]
fn the_stream_tells_of_piconets_and_forecasts_them_on_request() {
    let air = quick_call();
    let lines = air.json("live --speed max");
    let states: Vec<_> = of_type(&lines, "piconet").iter().map(|line| line["state"].clone()).collect();
    assert!(states[0] == "acquiring" && states[states.len() - 1] == "locked", "{states:?}");
    assert!(of_type(&lines, "classic").is_empty());
    assert!(air.run("live air.sigmf-meta --speed max").contains("classic-1 locked"));

    let lines = air.json("live --speed max --classic");
    assert_firm_and_true(of_type(&lines, "classic").last().unwrap(), &air.file("air.classic.jsonl"));
    for kept in json_values(&fixture("live-stream-classic-v1.jsonl")) {
        let now = of_type(&lines, kept["type"].as_str().unwrap())[0];
        assert!(has_fields_of(now, &kept), "{kept} became {now}");
    }
}

#[test]
fn a_forecast_stops_at_a_thousand_accesses_and_says_where() {
    let lines = quick_call().json("live --speed max --classic --horizon 10s");
    let forecast = *of_type(&lines, "classic").last().unwrap();
    let accesses = list(forecast, "accesses");
    assert_eq!(accesses.len(), 1000);
    assert!((0.0..0.01).contains(&(number(forecast, "until_s") - number(&accesses[999], "time_s"))));
}

#[needs::test(tmux)]
fn the_dashboard_lists_piconets_and_no_address() {
    let air = quick_call();
    let script = r#""$HOPCAST" live air.sigmf-meta --speed 0.3; read -r _"#;
    let screen = Terminal::open(air.0.path(), script).showing("Bluetooth Classic: 1 of 1 locked");
    assert!(
        screen.contains("classic-1") && screen.contains("2.5 ms") && leaks(screen.as_bytes()).is_empty(),
        "{screen}"
    );
}

#[needs::test(mosquitto)]
fn a_sensor_publishes_forecasts_and_no_address() {
    let air = quick_call();
    let broker = Mosquitto::start(air.0.path());
    let mut consumer = broker.consumer();
    stdout(&mut broker.hopcast("live air.sigmf-meta --sensor desk --payloads --free 17 --slot 5ms"));
    consumer.wait_for("sensors/desk/status", |status| status["state"] == "offline");

    let piconet = consumer.wait_for("sensors/desk/piconets/classic-1", |piconet| piconet["state"] == "locked");
    let forecast = consumer.wait_for("sensors/desk/forecasts/classic-1", |_| true);
    assert_firm_and_true(&forecast, &air.file("air.classic.jsonl"));
    assert!(forecast["accesses"][0]["unix_time_s"].is_f64() && forecast["version"] == 1, "{forecast}");
    let kept = json_values(&fixture("sensor-classic-v1.jsonl"));
    for (kept, now) in kept.iter().zip([piconet, forecast]) {
        assert!(has_fields_of(&now, kept), "{kept} became {now}");
    }
    assert_eq!(leaks(consumer.transcript().as_bytes()), [""; 0]);
}
