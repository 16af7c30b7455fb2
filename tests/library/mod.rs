//! The public API, used as another program would. What is written here must keep compiling.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use hopcast::{
    AccessAddress, Algorithm, Band, Capture, CaptureOptions, Channel, ChannelSet, Complex, Connection, CrcInit,
    ErrorKind, FreeSearch, LinkState, Observation, Packet, Receiver, Time, Tracker, Tuning, forecast,
};
use serde_json::Value;

use crate::common::json_values;

const HORIZON: Duration = Duration::from_millis(200);

fn clip(extension: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("recordings/simulated-clip.{extension}"))
}

fn values(extension: &str) -> Vec<Value> {
    json_values(&fs::read_to_string(clip(extension)).unwrap())
}

fn track(observations: impl IntoIterator<Item = Observation>) -> (Vec<Connection>, Time) {
    let mut tracker = Tracker::new();
    observations.into_iter().for_each(|observation| tracker.observe(&observation));
    (tracker.connections(), tracker.now())
}

fn from_samples() -> (Vec<Connection>, Time) {
    let samples: Vec<Complex<i8>> = bytemuck::pod_collect_to_vec(&fs::read(clip("sigmf-data")).unwrap());
    let mut receiver = Receiver::new(Tuning::new(4e6, 2427e6).unwrap());
    let observations: Vec<_> = samples.chunks(10_000).flat_map(|run| receiver.push(run)).collect();
    track(observations.into_iter().chain(receiver.finish()))
}

#[test]
fn samples_give_the_connection_and_its_true_accesses() {
    let ((connections, now), truth) = (from_samples(), &values("truth.json")[0]["connections"][0]);
    let [connection] = &connections[..] else { panic!("{connections:?}") };
    let text = |field: &str| truth[field].as_str().unwrap();
    assert_eq!(connection.access_address, text("access_address").parse::<AccessAddress>().unwrap());
    assert_eq!(connection.crc_init, Some(text("crc_init").parse::<CrcInit>().unwrap()));
    assert_eq!(connection.channel_map, Some(text("channel_map").parse::<ChannelSet>().unwrap()));
    assert_eq!((connection.state, connection.algorithm), (LinkState::Locked, Some(Algorithm::Csa2)));

    let accesses: Vec<_> = forecast(&connections, now, HORIZON).collect();
    assert_eq!(accesses.len(), 27);
    for (access, truth) in accesses.iter().zip(values("future.jsonl")) {
        assert_eq!(truth["channel"], access.channel.index());
        assert!((access.time.as_secs_f64() - truth["time_s"].as_f64().unwrap()).abs() < 10e-6, "{access:?}");
    }
}

#[test]
fn free_windows_hold_no_true_access() {
    let ((connections, now), channel) = (from_samples(), Channel::new(8).unwrap());
    let search = FreeSearch::new(Band::ble(channel)).at_least(Duration::from_millis(1));
    let windows = search.windows(&connections, now, HORIZON);
    assert!(windows.iter().map(|window| window.duration).sum::<Duration>() > HORIZON.mul_f64(0.7));
    for access in values("future.jsonl").iter().filter(|access| access["channel"] == 8) {
        let time = Time::from_secs_f64(access["time_s"].as_f64().unwrap());
        assert!(!windows.iter().any(|window| (window.time..window.end()).contains(&time)), "{access}");
    }
}

#[test]
fn a_program_can_bring_its_own_packets() {
    let address = AccessAddress::new(0x481a_d7d7);
    let packet = |event: i64| {
        let channel = Channel::new((event * 7 % 37) as u8).unwrap();
        Observation::Packet(Packet::new(Time::from_nanos(event * 30_000_000), channel, address))
    };
    let listening = Observation::Listening(Time::ZERO, ChannelSet::DATA);
    let (connections, _) = track([listening].into_iter().chain((0..200).map(packet)));
    assert_eq!((connections[0].interval, connections[0].hop_increment), (Some(Duration::from_millis(30)), Some(7)));
}

#[test]
fn options_supply_what_a_raw_file_does_not_say() {
    let folder = tempfile::tempdir().unwrap();
    let raw = folder.path().join("clip.bin");
    fs::copy(clip("sigmf-data"), &raw).unwrap();
    let error = Capture::open(&raw).unwrap_err();
    assert!(error.to_string().contains("clip.bin"), "{error}");
    assert_eq!(Capture::open(folder.path().join("absent.jsonl")).unwrap_err().kind(), ErrorKind::Io);

    let options = CaptureOptions::default().rate_hz(4e6).center_hz(2427e6).format("ci8").unwrap();
    let read = |capture: Capture| capture.map(Result::unwrap).collect::<Vec<_>>();
    assert_eq!(read(Capture::open_with(&raw, &options).unwrap()), read(Capture::open(clip("sigmf-meta")).unwrap()));
}

#[test]
fn the_stages_can_be_moved_to_other_threads() {
    fn on_another_thread<T: Send + 'static>(value: T) -> T {
        std::thread::spawn(|| value).join().unwrap()
    }
    let mut tracker = on_another_thread(Tracker::new());
    for observation in on_another_thread(Capture::open(clip("sigmf-meta")).unwrap()) {
        tracker.observe(&on_another_thread(observation).unwrap());
    }
    assert_eq!(on_another_thread(tracker.connections()).len(), 1);
    let receiver = on_another_thread(Receiver::new(Tuning::new(4e6, 2427e6).unwrap()));
    assert_eq!(receiver.finish(), [Observation::Elapsed(Time::ZERO)]);
}
