//! Simulated recordings, and what the receiver made of them held against their truth.

use std::fs;
use std::path::Path;

use hopcast::{Complex, CrcStatus, Observation, Packet, Receiver, Tuning};
use serde_json::Value;
use tempfile::TempDir;

use crate::common::{hopcast, json, json_values, stdout};

/// One channel, 17, on the centre.
pub const NARROW: &str = "--rate 4M --center 2440M";

/// Every transmitter that the specification allows.
pub const ANY_TRANSMITTER: &str = "offset=-150k..150k,drift=-50k..50k,index=0.45..0.55,symbol-ppm=-50..50";

/// A folder with `air.sigmf-meta` and its truth.
pub fn simulate(arguments: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    stdout(&mut hopcast(folder.path(), &format!("simulate -o air.sigmf-meta {arguments}")));
    folder
}

pub fn truth(folder: &Path) -> Vec<Value> {
    json_values(&fs::read_to_string(folder.join("air.truth.jsonl")).unwrap())
}

pub fn time(packet: &Value) -> f64 {
    packet["time_s"].as_f64().unwrap()
}

/// Each good packet of a recording of 8 bits, and how many seconds of samples after its end it came out.
pub fn waits(folder: &Path, mut receiver: Receiver, tuning: Tuning) -> Vec<(Packet, f64)> {
    const RUN: usize = 500;
    let samples: Vec<Complex<i8>> = bytemuck::pod_collect_to_vec(&fs::read(folder.join("air.sigmf-data")).unwrap());
    let mut waits = Vec::new();
    for (runs, run) in (1..).zip(samples.chunks(RUN)) {
        for observation in receiver.push(run) {
            if let Observation::Packet(packet @ Packet { crc: CrcStatus::Ok, .. }) = observation {
                let wait_s = tuning.time_of(runs * RUN as u64).seconds_since(packet.end());
                waits.push((packet, wait_s));
            }
        }
    }
    waits
}

pub struct PacketScore {
    /// Each packet that nothing overlapped, and its report if that was exact.
    pub clear: Vec<(Value, Option<Value>)>,
    pub never_sent: Vec<Value>,
    /// The share of all packets that were reported, with a good CRC or not.
    pub reported: f64,
}

impl PacketScore {
    pub fn of_scene(arguments: &str) -> Self {
        Self::of_recording(simulate(arguments).path())
    }

    pub fn of_recording(folder: &Path) -> Self {
        Self::new(truth(folder), json(folder, "decode air.sigmf-meta"))
    }

    pub fn new(sent: Vec<Value>, decoded: Vec<Value>) -> Self {
        const TOLERANCE_S: f64 = 5e-6;
        assert!(decoded.is_sorted_by_key(time), "packets are out of order");
        let agree = |a: &Value, b: &Value, fields: &[&str]| fields.iter().all(|field| a[field] == b[field]);
        let (mut reports, mut never_sent) = (vec![None; sent.len()], Vec::new());
        for report in decoded {
            let first = sent.partition_point(|packet| time(packet) < time(&report) - TOLERANCE_S);
            let mut near = (first..sent.len()).take_while(|&index| time(&sent[index]) < time(&report) + TOLERANCE_S);
            let is_it = |&index: &usize| {
                reports[index].is_none() && agree(&sent[index], &report, &["channel", "access_address"])
            };
            match near.find(is_it) {
                Some(index) => {
                    let is_right = agree(&sent[index], &report, &["pdu", "phy"]);
                    assert!(is_right || report["crc"] != "ok", "a wrong packet was called good: {report}");
                    reports[index] = Some(report);
                }
                None => never_sent.push(report),
            }
        }
        let reported = reports.iter().flatten().count() as f64 / sent.len() as f64;
        let good = reports.into_iter().map(|report| report.filter(|report| report["crc"] == "ok"));
        Self {
            clear: sent.into_iter().zip(good).filter(|(packet, _)| packet["clear"] == true).collect(),
            never_sent,
            reported,
        }
    }

    /// The share of clear packets that were decoded exactly.
    pub fn share(&self) -> f64 {
        self.clear.iter().filter(|(_, report)| report.is_some()).count() as f64 / self.clear.len() as f64
    }

    /// The RMS error of a numeric field.
    pub fn error_of(&self, field: &str) -> f64 {
        let error =
            |(sent, report): &(Value, Option<Value>)| Some(report.as_ref()?[field].as_f64()? - sent[field].as_f64()?);
        let errors: Vec<f64> = self.clear.iter().filter_map(error).collect();
        (errors.iter().map(|error| error * error).sum::<f64>() / errors.len() as f64).sqrt()
    }

    #[track_caller]
    pub fn assert_heard(&self, least_share: f64) {
        assert!(self.share() >= least_share, "{} of {} packets", self.share(), self.clear.len());
        assert_eq!(self.never_sent, [] as [Value; 0]);
    }
}
