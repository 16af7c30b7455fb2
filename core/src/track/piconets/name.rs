//! What a piconet is called, since its address is never shown.

use std::fmt;

use serde::{Serialize, Serializer};

/// `classic-1`, `classic-2` and so on, in order of appearance. It means nothing outside one run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PiconetName(pub(super) u32);

impl PiconetName {
    pub(crate) fn number(self) -> u32 {
        self.0
    }
}

impl fmt::Display for PiconetName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("classic-{}", self.0))
    }
}

impl Serialize for PiconetName {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
