//! Symmetric systems that may be singular. Matrices are row-major.

use crate::simd::{add_scaled, dot};

/// A column is aliased when the earlier ones explain all but this share of its sum of squares.
const ALIASED: f64 = 1e-11;

/// Copies the lower triangle over the upper.
pub fn mirror(matrix: &mut [f64], size: usize) {
    for j in 0..size {
        for k in 0..j {
            matrix[k * size + j] = matrix[j * size + k];
        }
    }
}

pub struct Cholesky {
    lower: Vec<f64>,
    size: usize,
}

fn over(value: f64, pivot: f64) -> f64 {
    if pivot > 0.0 { value / pivot } else { 0.0 }
}

impl Cholesky {
    /// Aliased columns are left out in order, so the first of two equal columns is the one kept.
    pub fn new(matrix: &[f64], size: usize) -> Self {
        let mut lower = vec![0.0; size * size];
        for j in 0..size {
            let (done, row) = lower.split_at_mut(j * size);
            for k in 0..j {
                row[k] =
                    over(matrix[j * size + k] - dot(&row[..k], &done[k * size..][..k]), done[k * size + k]);
            }
            let left = matrix[j * size + j] - dot(&row[..j], &row[..j]);
            row[j] = if left > ALIASED * matrix[j * size + j] { left.sqrt() } else { 0.0 };
        }
        Cholesky { lower, size }
    }

    /// The solution with zero for each aliased column.
    pub fn solve(&self, right: &[f64]) -> Vec<f64> {
        let (lower, size) = (&self.lower, self.size);
        let mut x = right.to_vec();
        for j in 0..size {
            x[j] = over(x[j] - dot(&lower[j * size..][..j], &x[..j]), lower[j * size + j]);
        }
        for j in (0..size).rev() {
            x[j] = over(x[j], lower[j * size + j]);
            let solved = x[j];
            add_scaled(&mut x[..j], -solved, &lower[j * size..][..j]);
        }
        x
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_repeated_column_gets_zero() {
        let gram = [4.0, 4.0, 2.0, 4.0, 4.0, 2.0, 2.0, 2.0, 5.0];
        assert_eq!(super::Cholesky::new(&gram, 3).solve(&[8.0, 8.0, 12.0]), [1.0, 0.0, 2.0]);
    }
}
