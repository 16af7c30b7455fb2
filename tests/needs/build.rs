//! Finds what the tests need. Cargo runs this again for as long as a path that it watches is absent,
//! so what appears later is found by the next `cargo test`.

use std::env;
use std::path::{Path, PathBuf};

/// Each need's name in `#[needs::test(..)]`, and the programs that it stands for.
const PROGRAMS: [(&str, &[&str]); 7] = [
    ("cxx", &["c++"]),
    ("git", &["git", "bash"]),
    ("mosquitto", &["mosquitto", "mosquitto_sub", "mosquitto_pub", "mosquitto_passwd"]),
    ("openssl", &["openssl"]),
    ("script", &["script"]),
    ("tmux", &["tmux"]),
    ("tshark", &["tshark"]),
];

fn main() {
    println!("cargo::rerun-if-env-changed=HOPCAST_TEST_DATA");
    println!("cargo::rerun-if-env-changed=HOPCAST_TEST_ALL");
    let folder = env::var_os("HOPCAST_TEST_DATA").unwrap_or("../shared/data".into());
    let data = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(folder);
    println!("cargo::rustc-env=REAL_DATA={}", data.display());

    let mut needs = vec![("real_data", is_there(&data))];
    // `scripts/test` installs every program, so there a missing one must fail its tests.
    let is_installed = env::var_os("HOPCAST_TEST_ALL").is_some();
    needs.extend(
        PROGRAMS.map(|(need, names)| (need, is_installed || names.iter().all(|name| is_there(&program(name))))),
    );
    needs.push(("h5py", is_installed || is_there(&h5py())));
    let listed: Vec<_> = needs.iter().map(|(need, is_met)| format!("{need}={is_met}")).collect();
    println!("cargo::rustc-env=NEEDS={}", listed.join(","));
}

fn is_there(path: &Path) -> bool {
    println!("cargo::rerun-if-changed={}", path.display());
    path.exists()
}

/// Where the program is, or else where Debian would install it.
fn program(name: &str) -> PathBuf {
    let search = env::var_os("PATH").unwrap_or_default();
    let folders = ["/usr/bin", "/usr/sbin"].map(PathBuf::from).into_iter().chain(env::split_paths(&search));
    folders.map(|folder| folder.join(name)).find(|path| path.is_file()).unwrap_or(Path::new("/usr/bin").join(name))
}

fn h5py() -> PathBuf {
    let asked =
        std::process::Command::new(program("python3")).args(["-c", "import h5py; print(h5py.__file__)"]).output();
    match asked {
        Ok(output) if output.status.success() => String::from_utf8_lossy(&output.stdout).trim().into(),
        _ => "/usr/lib/python3/dist-packages/h5py/absent".into(),
    }
}
