//! The core's error type, and the operating system's failures put in its terms.

use std::{fmt, io};

pub use hopcast_core::{Error, ErrorKind, Result};

/// An operating-system failure on `subject`, with the remedy that usually fits it.
pub(crate) fn io_error(subject: impl fmt::Display, error: io::Error) -> Error {
    use io::ErrorKind as Io;
    let (kind, remedy) = match error.kind() {
        Io::BrokenPipe => (ErrorKind::OutputClosed, "keep the reader open"),
        Io::NotFound | Io::NotADirectory => (ErrorKind::Io, "check the path"),
        Io::PermissionDenied | Io::ReadOnlyFilesystem => (ErrorKind::Io, "check its permissions"),
        Io::IsADirectory => (ErrorKind::Io, "name a file, not a folder"),
        Io::StorageFull | Io::QuotaExceeded | Io::FileTooLarge => (ErrorKind::Io, "free some space or write elsewhere"),
        _ => (ErrorKind::Io, "check the file and the device that holds it"),
    };
    Error::new(kind, error, remedy).about(subject)
}

/// The error of a build that lacks one of the default features.
#[cfg(not(all(feature = "dashboard", feature = "mqtt", feature = "plots")))]
pub(crate) fn not_built_in(what: &str, feature: &str) -> Error {
    let remedy = format!("build it with `--features {feature}`, or without `--no-default-features`");
    Error::new(ErrorKind::Unsupported, format!("this build of hopcast has no {what}"), remedy)
}
