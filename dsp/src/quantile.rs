//! The one order statistic, on which every median and quantile rests.

/// The value that has this share of the others below it, by the nearest rank. It reorders `values`.
pub fn quantile_in_place<T: Copy + Into<f64>>(values: &mut [T], share: f64) -> Option<T> {
    let rank = (values.len().checked_sub(1)? as f64 * share.clamp(0.0, 1.0)).round() as usize;
    Some(*values.select_nth_unstable_by(rank, |&a, &b| a.into().total_cmp(&b.into())).1)
}
