//! Standard error: progress and warnings.

/// Sends `log` warnings to standard error.
pub(super) fn install_logger() {}
