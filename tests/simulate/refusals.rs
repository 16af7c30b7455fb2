//! A scene that cannot exist, or an option that would do nothing, is refused before anything is written.

use tempfile::tempdir;

use crate::common::{failure, hopcast};

#[test]
fn impossible_requests_name_their_cause_and_leave_no_file() {
    let folder = tempdir().unwrap();
    let cases = [
        ("-o a.txt", "names no format"),
        ("-o a.ci8 --format cf32", "contradicts --format"),
        ("-o a.jsonl --connection colour=red", "colour: no such setting"),
        ("-o a.jsonl --connection interval=5s", "between 0.000375 and 4 s"),
        ("-o a.jsonl --connection interval=500us,phy=coded-s8", "choose a longer interval"),
        ("-o a.jsonl --connection interval=2ms,setup=37", "cannot ask for an interval"),
        ("-o a.jsonl --connection map=0000000001", "at least two channels"),
        ("-o a.jsonl --connection at=1s,latency=2", "after at="),
        ("-o a.jsonl --connection count=2,address=481ad7d7", "one address"),
        ("-o a.jsonl --step at=5ms,size=-52059", "between -600 and 600 s"),
        ("-o a.jsonl --connection level=nan", "between"),
        ("-o a.jsonl --cis csa=1", "never use CSA#1"),
        ("-o a.jsonl --bis streams=31,subevents=31", "choose a longer interval"),
        ("-o a.jsonl --connection subrate=2,continuation=2", "less than subrate"),
        ("-o a.jsonl --connection at=1s,every=1s,toggle=1", "until="),
        ("-o a.jsonl --bis train=15ms", "multiple of interval"),
        ("-o a.jsonl --periodic slots=2,slot-delay=2ms", "1.25ms"),
        ("-o a.jsonl --periodic interval=7.5ms,chain=16", "choose a longer interval"),
        ("-o a.ubertooth --filtered", "list of packets"),
        ("-o a.jsonl --dc 0.1", "not IQ"),
        ("-o a.sigmf-meta --loss 0.1", "the output is IQ"),
        ("-o a.ubertooth --channels 3,4", "one channel"),
        ("-o a.ubertooth --late-stamps", ".pcap"),
        ("-o a.jsonl --step at=1s", "give both"),
    ];
    for (arguments, cause) in cases {
        let message = failure(&mut hopcast(folder.path(), &format!("simulate {arguments}")), 2);
        assert!(message.contains(cause), "{arguments}: {message}");
    }
    assert!(
        failure(&mut hopcast(folder.path(), "simulate -o a.sigmf-meta --center 900M"), 1)
            .contains("no whole BLE channel")
    );
    assert!(failure(&mut hopcast(folder.path(), "simulate -o missing/a.jsonl"), 1).contains("missing/a"));
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
}

#[test]
fn a_scene_holds_100000_transmitters_and_a_link_as_many_changes() {
    let folder = tempdir().unwrap();
    for (scene, limit) in [
        ("--connection count=1 --advertisers 100000", "at most 100000 transmitters"),
        ("--connection at=1s,every=1s,until=100001s,toggle=1", "at most 100000 times"),
    ] {
        let message = failure(&mut hopcast(folder.path(), &format!("simulate -o a.jsonl {scene}")), 1);
        assert!(message.contains(limit), "{scene}: {message}");
    }
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
}
