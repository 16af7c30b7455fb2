//! The one rule by which every bounded table makes room: the entries of least merit go.
//!
//! Choosing costs a pass over the table. A table that input can flood should therefore evict a part of
//! itself at a time, not one entry.

use std::cmp::Ordering;
use std::collections::HashMap;
use std::hash::Hash;

/// Of keys with their merits, those that must go if at most `keep` are to stay, in no particular order.
/// Of equal merits the lower key goes, so the choice does not depend on the order of the entries.
pub fn surplus<K: Ord, M: PartialOrd>(entries: impl IntoIterator<Item = (K, M)>, keep: usize) -> Vec<K> {
    let mut entries: Vec<_> = entries.into_iter().collect();
    let Some(last) = entries.len().checked_sub(keep + 1) else { return Vec::new() };
    entries.select_nth_unstable_by(last, |a, b| a.1.partial_cmp(&b.1).unwrap_or(Ordering::Equal).then(a.0.cmp(&b.0)));
    entries.into_iter().take(last + 1).map(|(key, _)| key).collect()
}

/// Cuts `table` down to the `keep` entries of greatest merit, and gives the others.
pub fn evict<K: Ord + Hash + Clone, V, M: PartialOrd>(
    table: &mut HashMap<K, V>,
    keep: usize,
    merit: impl Fn(&V) -> M,
) -> Vec<V> {
    if table.len() <= keep {
        return Vec::new();
    }
    let keys = surplus(table.iter().map(|(key, value)| (key.clone(), merit(value))), keep);
    keys.iter().filter_map(|key| table.remove(key)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_merit_goes_and_of_equals_the_lower_key() {
        let mut table = HashMap::from([('a', 5.0), ('b', 2.0), ('c', 2.0), ('d', 1.0)]);
        assert!(evict(&mut table, 4, |&merit| merit).is_empty());
        assert_eq!(evict(&mut table, 2, |&merit| merit).iter().sum::<f64>(), 3.0);
        assert_eq!(table, HashMap::from([('a', 5.0), ('c', 2.0)]));
        assert_eq!(surplus([(0, 1)], 0), [0]);
    }
}
