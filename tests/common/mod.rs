//! Running the program, and finding what some tests need.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

/// The program, with `arguments` split at white space, working in `folder`.
pub fn hopcast(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_hopcast"));
    command.current_dir(folder).args(arguments.split_whitespace());
    command
}

/// The standard output of a command that must succeed.
pub fn stdout(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// The standard error of a command that must exit with `status`.
pub fn failure(command: &mut Command, status: i32) -> String {
    let output = command.output().unwrap();
    let message = String::from_utf8_lossy(&output.stderr).into_owned();
    assert_eq!(output.status.code(), Some(status), "{command:?}: {message}");
    message
}

/// The JSON values in `text`: one document, or one a line.
pub fn json_values(text: &str) -> Vec<Value> {
    serde_json::Deserializer::from_str(text).into_iter().map(Result::unwrap).collect()
}

/// What the program prints when `--json` is added to `arguments`.
pub fn json(folder: &Path, arguments: &str) -> Vec<Value> {
    json_values(&stdout(hopcast(folder, arguments).arg("--json")))
}

/// Says so past the test harness, which hides what a passing test prints.
pub fn skipped(reason: &str) {
    let test = std::thread::current().name().unwrap_or("a test").to_owned();
    writeln!(std::io::stderr(), "SKIPPED {test}: {reason}").ok();
}

/// A path among the real recordings, which are kept in `$HOPCAST_TEST_DATA` or else beside the checkout.
pub fn real_data(relative: &str) -> Option<PathBuf> {
    let folder = std::env::var_os("HOPCAST_TEST_DATA").unwrap_or("../shared/data".into());
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder).join(relative);
    if !path.exists() {
        skipped(&format!("the real data ({relative}) is absent"));
        return None;
    }
    Some(path)
}

/// An installed program. Under `scripts/test`, which installs them all, a missing one is a failure.
pub fn tool(name: &str) -> Option<PathBuf> {
    let search = std::env::var_os("PATH").unwrap_or_default();
    // Debian's own folders first: its Python is the one with h5py, and mosquitto is in sbin.
    let folders = ["/usr/bin", "/usr/sbin"].map(PathBuf::from).into_iter().chain(std::env::split_paths(&search));
    let found = folders.map(|folder| folder.join(name)).find(|path| path.is_file());
    if found.is_none() {
        assert!(std::env::var_os("HOPCAST_TEST_ALL").is_none(), "{name} is not installed");
        skipped(&format!("{name} is not installed"));
    }
    found
}
