//! Radios and live runs.

mod check;
mod extcap;
mod manual;
mod replay;
mod stream;
pub mod terminal;

#[cfg(feature = "soapy")]
mod radio;

#[cfg(not(feature = "soapy"))]
#[test]
fn a_build_without_radios_says_how_to_get_them() {
    use crate::common::{failure, hopcast};

    for command in ["devices", "live", "record -o air"] {
        let folder = tempfile::tempdir().unwrap();
        let message = failure(hopcast(folder.path(), command).args(["--device", "driver=hackrf"]), 1);
        assert!(message.contains("--features soapy"), "{message}");
    }
}
