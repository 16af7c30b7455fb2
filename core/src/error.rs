//! The one error type: what failed, why, and what to do about it.

use std::fmt;

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The class of an [`Error`], for callers that react to some and report the rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The operating system refused to open, read or write something.
    Io,
    /// An input does not follow its format.
    Malformed,
    /// An input or request is valid, but this build cannot handle it.
    Unsupported,
    /// A setting that an input needs is missing or impossible, such as its sample rate.
    Settings,
    /// The options given contradict each other.
    Usage,
    /// A stated limit was exceeded.
    Limit,
    /// A radio failed.
    Radio,
    /// An MQTT broker could not be used.
    Broker,
    /// Whoever was reading the output has gone.
    OutputClosed,
}

/// A failure, shown as `subject: cause; remedy`.
#[derive(Debug)]
pub struct Error {
    kind: ErrorKind,
    subject: Option<String>,
    cause: String,
    remedy: String,
}

impl Error {
    #[doc(hidden)]
    pub fn new(kind: ErrorKind, cause: impl fmt::Display, remedy: impl fmt::Display) -> Self {
        Self { kind, subject: None, cause: cause.to_string(), remedy: remedy.to_string() }
    }

    /// Names the file or device at fault, unless a more exact subject is already named.
    #[doc(hidden)]
    pub fn about(mut self, subject: impl fmt::Display) -> Self {
        self.subject.get_or_insert_with(|| subject.to_string());
        self
    }

    /// The class of this error.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(subject) = &self.subject {
            write!(f, "{subject}: ")?;
        }
        write!(f, "{}; {}", self.cause, self.remedy)
    }
}

impl std::error::Error for Error {}
