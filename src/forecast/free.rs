//! Clear windows between accesses. Whatever is `pub` here is the library's API.

/// A stretch of time in which no access is expected.
#[non_exhaustive]
pub struct FreeWindow;
