//! What the targets share. An input may be refused, but it may not panic, hang or take much memory.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::time::Duration;

use hopcast::{Capture, CaptureOptions, ChannelSet, Time, Tracker, forecast};

/// Enough to hold a packet, and few enough to be received at once.
pub const SAMPLES: &[u8] = include_bytes!("../../tests/fixtures/recording.sigmf-data").split_at(4096).0;

/// This process's own folder.
pub fn scratch() -> &'static Path {
    static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
        let folder = std::env::temp_dir().join(format!("hopcast-fuzz-{}", std::process::id()));
        fs::create_dir_all(&folder).unwrap();
        folder
    });
    &FOLDER
}

/// For the formats that name no channel.
pub fn one_channel() -> CaptureOptions {
    CaptureOptions::default().channels(ChannelSet::from_bits(1 << 17))
}

/// For IQ that may state its rate and centre. An input of odd length is given them, so that its samples are read.
pub fn tuned(bytes: &[u8]) -> CaptureOptions {
    let options = CaptureOptions::default();
    if bytes.len() % 2 == 1 { options.rate_hz(4e6).center_hz(2440e6) } else { options }
}

/// `bytes` with a format's magic number in place of its start.
pub fn starting_with(magic: &[u8], bytes: &[u8]) -> Vec<u8> {
    [magic, bytes.get(magic.len()..).unwrap_or_default()].concat()
}

/// Runs a command of the program on a file of these bytes.
pub fn run_on(bytes: &[u8], command: &str) {
    let path = scratch().join("input");
    fs::write(&path, bytes).unwrap();
    let words = ["hopcast"].into_iter().chain(command.split(' ')).chain(path.to_str());
    hopcast::run_arguments(&words.collect::<Vec<_>>());
}

/// The first line and the rest.
pub fn first_line(bytes: &[u8]) -> (&[u8], &[u8]) {
    let mut parts = bytes.splitn(2, |&byte| byte == b'\n');
    (parts.next().unwrap_or_default(), parts.next().unwrap_or_default())
}

/// Writes the files, and takes the first of them all the way to a forecast.
pub fn read(files: &[(&str, &[u8])], options: CaptureOptions) {
    for (name, bytes) in files {
        fs::write(scratch().join(name), bytes).unwrap();
    }
    let (mut tracker, mut latest) = (Tracker::new(), Time::from_nanos(i64::MIN));
    let capture = Capture::open_with(scratch().join(files[0].0), &options);
    for observation in capture.into_iter().flatten().map_while(Result::ok) {
        assert!(observation.time() >= latest, "time goes back from {latest} at {observation:?}");
        latest = observation.time();
        tracker.observe(&observation);
    }
    let connections = tracker.connections();
    assert!(forecast(&connections, tracker.now(), Duration::from_millis(100)).is_sorted_by_key(|access| access.time));
    for (name, _) in files {
        fs::remove_file(scratch().join(name)).ok();
    }
}
