//! Running the program, and finding what some tests need.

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

/// A path among the real recordings, for a test marked `#[needs::test(real_data)]`. They are kept in
/// `$HOPCAST_TEST_DATA`, or else in `../shared/data`.
pub fn real_data(relative: &str) -> PathBuf {
    let path = Path::new(needs::real_data_folder!()).join(relative);
    assert!(path.exists(), "the real data lacks {}", path.display());
    path
}

/// An installed program, for a test that is marked as needing it.
pub fn tool(name: &str) -> PathBuf {
    let search = std::env::var_os("PATH").unwrap_or_default();
    // Debian's own folders first: its Python is the one with h5py, and mosquitto is in sbin.
    let folders = ["/usr/bin", "/usr/sbin"].map(PathBuf::from).into_iter().chain(std::env::split_paths(&search));
    let found = folders.map(|folder| folder.join(name)).find(|path| path.is_file());
    found.unwrap_or_else(|| panic!("{name} is not installed"))
}
