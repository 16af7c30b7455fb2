//! Linear least squares with a few dozen real unknowns, by the normal equations.

use crate::buffer::AlignedBuffer;
use crate::simd::*;

/// The most unknowns, and the right-hand side.
const MOST_COLUMNS: usize = 3 * LANES;

/// Reusable buffers for one problem.
#[derive(Default)]
pub(crate) struct LeastSquares {
    /// One for each unknown, and last what they are to explain.
    columns: AlignedBuffer<f32>,
    rows: usize,
}

impl LeastSquares {
    /// Starts a problem whose `rows` are a whole number of vectors. Every column is then to be filled.
    pub fn resize(&mut self, unknowns: usize, rows: usize) {
        assert!(unknowns < MOST_COLUMNS);
        self.rows = rows;
        self.columns.set_len((unknowns + 1) * rows);
    }

    #[inline(always)]
    pub fn store<S: Simd>(&mut self, column: usize, row: usize, values: Vector<S>) {
        store(values, &mut self.columns, column * self.rows + row);
    }

    /// The solution and the sum of its squared residuals. The squared unknowns count in that sum too, times `ridge`
    /// and the first column's energy, which keeps at zero what the rows do not determine.
    pub fn solve(&self, ridge: f32) -> Option<([f32; MOST_COLUMNS], f32)> {
        vectorized!(solve(&self.columns, self.rows, ridge))
    }
}

#[simd]
fn solve<S: Simd>(simd: S, columns: &[f32], rows: usize, ridge: f32) -> Option<([f32; MOST_COLUMNS], f32)> {
    let (unknowns, mut normal) = (columns.len() / rows - 1, [[0.0; MOST_COLUMNS]; MOST_COLUMNS]);
    // As many rows of the normal matrix at a time as there are registers for.
    if S::f32s::LEN >= LANES {
        sum_products::<S, 4>(simd, columns, rows, &mut normal);
    } else {
        sum_products::<S, 1>(simd, columns, rows, &mut normal);
    }
    let ridge = ridge * normal[0][0];
    (0..unknowns).for_each(|row| normal[row][row] += ridge);
    // Gaussian elimination on the upper triangle. A positive definite matrix needs no pivoting.
    for pivot in 0..unknowns {
        let pivot_row = Some(normal[pivot]).filter(|row| row[pivot] > 0.0)?;
        for row in pivot + 1..=unknowns {
            let factor = pivot_row[row] / pivot_row[pivot];
            normal[row].iter_mut().zip(pivot_row).for_each(|(value, above)| *value -= factor * above);
        }
    }
    let mut solution = [0.0; MOST_COLUMNS];
    for row in (0..unknowns).rev() {
        let explained: f32 = (row + 1..unknowns).map(|column| normal[row][column] * solution[column]).sum();
        solution[row] = (normal[row][unknowns] - explained) / normal[row][row];
    }
    Some((solution, normal[unknowns][unknowns])).filter(|(_, residual)| residual.is_finite())
}

/// Fills the upper triangle with the columns' products, many side by side so that no multiplication waits for another.
#[inline(always)]
fn sum_products<S: Simd, const TOGETHER: usize>(
    simd: S,
    columns: &[f32],
    rows: usize,
    normal: &mut [[f32; MOST_COLUMNS]; MOST_COLUMNS],
) {
    let (last, vectors) = (columns.len() / rows - 1, rows / LANES);
    let column = |index: usize| &columns[index.min(last) * rows..].as_chunks::<LANES>().0[..vectors];
    for row in (0..=last).step_by(TOGETHER) {
        let owns: [_; TOGETHER] = std::array::from_fn(|next| column(row + next));
        for first in (row / 4 * 4..=last).step_by(4) {
            let (others, mut sums) = ([0, 1, 2, 3].map(|next| column(first + next)), [[splat(simd, 0.0); 4]; TOGETHER]);
            for at in 0..vectors {
                for (sums, own) in sums.iter_mut().zip(owns) {
                    let own = Vector::load_array_ref(simd, &own[at]);
                    for (sum, other) in sums.iter_mut().zip(others) {
                        *sum = own.mul_add(Vector::load_array_ref(simd, &other[at]), *sum);
                    }
                }
            }
            for (sums_out, [a, b, c, d]) in normal[row..].iter_mut().zip(sums) {
                let (low, high) = add_pairs(add_pairs(a, b), add_pairs(c, d)).split();
                let (low, high) = (low + high).split();
                (low + high).store_slice(&mut sums_out[first..][..4]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{noise, on_every_level};

    #[test]
    fn the_residual_is_orthogonal_to_every_column() {
        let (mut problem, values) = (LeastSquares::default(), noise(1, 25 * 64));
        problem.resize(24, 64);
        problem.columns.iter_mut().zip(values).for_each(|(entry, value)| *entry = value.re);
        let entry = |column: usize, row: usize| problem.columns[64 * column + row];
        on_every_level(|| {
            let (solution, squares) = problem.solve(0.0).unwrap();
            let residual = |row| entry(24, row) - (0..24).map(|at| solution[at] * entry(at, row)).sum::<f32>();
            assert!(((0..64).map(|row| residual(row).powi(2)).sum::<f32>() - squares).abs() < 1e-3);
            assert!((0..24).all(|at| (0..64).map(|row| residual(row) * entry(at, row)).sum::<f32>().abs() < 1e-3));
        });
    }
}
