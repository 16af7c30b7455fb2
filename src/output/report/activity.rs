//! Sums by row, in columns of time that widen as a capture goes on.

/// There are between half and all of this many columns.
const MOST_COLUMNS: usize = 96;
const FIRST_COLUMN_S: f64 = 1e-3;

pub(super) struct Activity<const ROWS: usize> {
    pub column_s: f64,
    pub columns: Vec<[u64; ROWS]>,
}

impl<const ROWS: usize> Default for Activity<ROWS> {
    fn default() -> Self {
        Self { column_s: FIRST_COLUMN_S, columns: Vec::new() }
    }
}

impl<const ROWS: usize> Activity<ROWS> {
    pub fn add(&mut self, elapsed_s: f64, row: usize, amount: u64) {
        while elapsed_s / self.column_s >= MOST_COLUMNS as f64 {
            let merge = |pair: &[[u64; ROWS]]| {
                std::array::from_fn(|row| pair.iter().fold(0, |sum, column| column[row].saturating_add(sum)))
            };
            self.columns = self.columns.chunks(2).map(merge).collect();
            self.column_s *= 2.0;
        }
        let column = (elapsed_s / self.column_s) as usize;
        self.columns.resize(self.columns.len().max(column + 1), [0; ROWS]);
        self.columns[column][row] = self.columns[column][row].saturating_add(amount);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_every_packet_in_a_bounded_number_of_columns() {
        let mut activity = Activity::<40>::default();
        (0..36_000).for_each(|tenth| activity.add(tenth as f64 / 10.0, tenth % 37, 1));
        assert!((MOST_COLUMNS / 2..=MOST_COLUMNS).contains(&activity.columns.len()));
        assert_eq!(activity.columns.iter().flatten().sum::<u64>(), 36_000);
    }
}
