//! The recordings that come with the project are what their README says.

use std::fs;
use std::path::{Path, PathBuf};

use tempfile::tempdir;

use super::truth::{lines, parameters, share_found};
use crate::common::{hopcast, json, stdout};

fn recordings() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("recordings")
}

/// Not the samples, whose last bit may depend on the processor.
#[test]
fn the_readmes_commands_make_the_same_air_again() {
    let (folder, readme) = (tempdir().unwrap(), fs::read_to_string(recordings().join("README.md")).unwrap());
    for command in readme.replace("\\\n", "").lines().filter_map(|line| line.strip_prefix("hopcast simulate")) {
        stdout(&mut hopcast(folder.path(), &format!("simulate {command}")));
    }
    for name in ["clip.truth.json", "clip.truth.jsonl", "packets.truth.json", "packets.future.jsonl"] {
        let name = format!("simulated-{name}");
        assert!(lines(folder.path().join(&name)) == lines(recordings().join(&name)), "{name}");
    }
}

#[test]
fn the_clip_decodes_to_its_truth() {
    let decoded = json(&recordings(), "decode simulated-clip.sigmf-meta");
    assert_eq!(share_found(&lines(recordings().join("simulated-clip.truth.jsonl")), &decoded, 0.0, 0.2e-6), 1.0);
}

#[test]
fn each_gives_its_true_connections() {
    for (name, extension) in [("simulated-clip", "sigmf-meta"), ("simulated-packets", "jsonl")] {
        let found = parameters(&json(&recordings(), &format!("analyze {name}.{extension}"))[0]);
        let truth = parameters(&lines(recordings().join(format!("{name}.truth.json")))[0]);
        // Ten channels do not settle CSA#1's map, nor the changed one, of which only three are heard.
        let with_open_map =
            |link: &str| link.replace("\"1b5e20baab\"", "null").replace("1 15.0 \"1fffffffff\"", "1 15.0 null");
        assert_eq!(found.len(), truth.len());
        for (found, truth) in found.iter().zip(&truth) {
            assert!(found == truth || *found == with_open_map(truth), "{found}, not {truth}");
        }
    }
}
