//! An estimate that says how sure it is.

/// A value and its variance.
#[derive(Clone, Copy, Debug)]
pub(super) struct Uncertain {
    pub value: f32,
    pub variance: f32,
}

impl Uncertain {
    /// Anywhere from 0.45 to 0.55.
    pub const NOMINAL_INDEX: Self = Self { value: 0.5, variance: 0.035 * 0.035 };
}
