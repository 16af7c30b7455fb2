//! How far an input has been read. Only the program shows that.

#[cfg(feature = "cli")]
pub(crate) use indicatif::ProgressBar;

/// Counts nothing.
#[cfg(not(feature = "cli"))]
#[derive(Clone, Debug)]
pub(crate) struct ProgressBar;

#[cfg(not(feature = "cli"))]
impl ProgressBar {
    pub fn hidden() -> Self {
        Self
    }

    pub fn set_length(&self, _: u64) {}

    pub fn unset_length(&self) {}

    pub fn set_position(&self, _: u64) {}

    pub fn reset(&self) {}

    pub fn wrap_iter<I>(&self, items: I) -> I {
        items
    }
}
