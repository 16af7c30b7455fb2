//! Packets that arrive by many paths.

use hopcast::{Capture, Observation};

use super::score::{PacketScore, simulate, time, truth};

fn scene(phy: &str, spread_ns: u32) -> String {
    let train = format!("count=200,phy={phy},address=50655491,payload=0..27,level=25");
    format!("--rate 8M --center 2441M --delay-spread {spread_ns}ns --train {train}")
}

#[test]
fn strong_packets_are_read_through_echoes_and_the_rest_still_reported() {
    for (phy, spread_ns, least_share, least_reported) in
        [("1M", 100, 0.98, 0.99), ("1M", 400, 0.94, 0.96), ("2M", 100, 0.96, 0.98), ("2M", 400, 0.78, 0.83)]
    {
        let score = PacketScore::of_scene(&scene(phy, spread_ns));
        score.assert_heard(least_share);
        assert!(score.reported >= least_reported, "{phy}, {spread_ns} ns: {}", score.reported);
        assert!(score.error_of("snr_db") < 3.0, "{phy}, {spread_ns} ns: {}", score.error_of("snr_db"));
    }
}

/// The root mean squares of the timestamps' errors, and of the errors that the packets expect.
fn timing_s(spread_ns: u32) -> [f64; 2] {
    let folder = simulate(&scene("1M", spread_ns));
    let (sent, mut squares) = (truth(folder.path()), Vec::new());
    let capture = Capture::open(folder.path().join("air.sigmf-meta")).unwrap();
    for observation in capture {
        if let Observation::Packet(packet) = observation.unwrap() {
            let errors = sent.iter().map(|sent| (packet.time.as_secs_f64() - time(sent)).powi(2));
            squares.push([errors.fold(f64::MAX, f64::min), f64::from(packet.time_sigma_s.unwrap_or(0.0)).powi(2)]);
        }
    }
    [0, 1].map(|kind| (squares.iter().map(|both| both[kind]).sum::<f64>() / squares.len() as f64).sqrt())
}

#[test]
fn packets_say_how_far_echoes_have_moved_their_time() {
    let [error_s, expected_s] = timing_s(0);
    assert!(error_s < 15e-9 && expected_s < 15e-9, "{error_s}, {expected_s}");
    let [error_s, expected_s] = timing_s(200);
    assert!((150e-9..450e-9).contains(&error_s), "{error_s}");
    assert!((0.5..1.5).contains(&(expected_s / error_s)), "{expected_s} for {error_s}");
}
