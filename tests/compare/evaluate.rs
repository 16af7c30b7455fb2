//! `evaluate`, on traffic whose faults are known.

use tempfile::{TempDir, tempdir};

use super::{assert_within, document, number, record};
use crate::common::{failure, hopcast, stdout};

/// With `air.jsonl`: what an Ubertooth would hear in 100 s, had it missed a tenth of the packets.
fn beside_one_channel() -> TempDir {
    let folder = tempdir().unwrap();
    record(folder.path(), "-o air.jsonl --duration 100s --channel 22 --ppm -190 --wander 50us --loss 0.1");
    folder
}

#[test]
fn scores_true_anchors_apart_from_first_packets() {
    let result = document(beside_one_channel().path(), "evaluate air.jsonl --train 40s");
    assert_within(&result, "/scored_s", 59.0..=60.0);
    assert_within(&result, "/total/recall", 0.99..=1.0);
    // Both packets of one event in a hundred are lost.
    assert_within(&result, "/total/precision", 0.97..=0.998);
    // Not the RMS: where an event's first exchange is lost whole, its second passes for the anchor.
    assert_within(&result, "/total/anchors/p95_us", 15.0..=35.0);
    assert_within(&result, "/total/anchors/within_two_sigma", 0.91..=0.99);
    // One event in eleven opens with the peripheral's packet.
    assert_within(&result, "/total/first_packets/p95_us", 200.0..=260.0);
    assert_within(&result, "/total/first_packets/median_us", 1.0..=15.0);
    (0..3).for_each(|link| assert_within(&result, &format!("/connections/{link}/time_to_lock_s"), 0.1..=20.0));
}

#[test]
fn error_and_sigma_grow_together_with_the_lead() {
    let result = document(beside_one_channel().path(), "evaluate air.jsonl --train 40s --lead 1s");
    assert_within(&result, "/total/anchors/rms_us", 35.0..=70.0);
    assert_within(&result, "/total/anchors/within_two_sigma", 0.85..=1.0);
}

#[test]
fn the_papers_method_works_and_is_less_exact() {
    // Its rounding of gaps needs a better clock than an Ubertooth's, or luck.
    let folder = tempdir().unwrap();
    record(folder.path(), "-o air.jsonl --duration 100s --channel 22 --wander 50us");
    let [ours, papers] = ["hopcast", "paper"]
        .map(|method| document(folder.path(), &format!("evaluate air.jsonl --train 40s --method {method}")));
    assert_eq!(papers["total"]["events"], ours["total"]["events"]);
    assert_within(&papers, "/total/recall", 0.95..=1.0);
    assert_within(&papers, "/total/anchors/rms_us", 1.2 * number(&ours, "/total/anchors/rms_us")..=80.0);
}

#[test]
fn a_change_after_training_costs_the_papers_method_its_recall() {
    let folder = tempdir().unwrap();
    let link = "csa=2,interval=7.5ms,map=12,including=22,at=25s,interval=11.25ms";
    stdout(&mut hopcast(
        folder.path(),
        &format!("simulate --connection {link} --channel 22 --duration 80s -o air.jsonl"),
    ));
    assert_within(
        &document(folder.path(), "evaluate air.jsonl --train 20s --method paper"),
        "/total/recall",
        0.0..=0.3,
    );
    assert_within(&document(folder.path(), "evaluate air.jsonl --train 20s"), "/total/recall", 0.85..=0.995);
}

#[test]
fn scores_an_interval_that_is_shorter_than_its_tolerance() {
    let folder = tempdir().unwrap();
    let link = "csa=2,interval=1.25ms,payload=0,busy=0";
    stdout(&mut hopcast(folder.path(), &format!("simulate --connection {link} --duration 2s --loss 0.1 -o air.jsonl")));
    let result = document(folder.path(), "evaluate air.jsonl");
    assert_within(&result, "/total/recall", 0.995..=1.0);
    assert_within(&result, "/total/anchors/rms_us", 0.1..=2.0);
}

#[test]
fn predictions_come_true_as_often_as_their_probability_says() {
    let folder = tempdir().unwrap();
    let links = "count=40,csa=2,interval=7.5ms,map=5..37";
    stdout(&mut hopcast(folder.path(), &format!("simulate --connection {links} --duration 1s -o air.jsonl")));
    let result = document(folder.path(), "evaluate air.jsonl");
    let groups = result["reliability"].as_array().unwrap();
    assert!(groups.len() >= 5, "{groups:?}");
    for group in groups {
        let given = number(group, "/mean_probability");
        let doubt = 0.05 + 3.0 * (given * (1.0 - given) / number(group, "/predictions")).sqrt();
        assert_within(group, "/share_heard", given - doubt..=given + doubt);
    }
}

#[test]
fn a_short_input_trains_on_its_first_quarter_unless_told_otherwise() {
    let folder = tempdir().unwrap();
    record(folder.path(), "-o air.jsonl --duration 8s");
    assert_within(&document(folder.path(), "evaluate air.jsonl"), "/train_s", 1.99..=2.0);
    for options in ["--train 9s", "--method paper"] {
        let message = failure(&mut hopcast(folder.path(), &format!("evaluate air.jsonl {options}")), 1);
        assert!(message.contains("air.jsonl") && message.contains("shorter --train"), "{message}");
    }
}

#[test]
fn advertising_alone_leaves_nothing_to_score() {
    let folder = tempdir().unwrap();
    stdout(&mut hopcast(folder.path(), "simulate --advertisers 2 -o air.jsonl"));
    assert!(stdout(&mut hopcast(folder.path(), "evaluate air.jsonl -o a.html -o a.svg")).contains("nothing to score"));
}
