//! Symmetric systems that may be singular. Matrices are row-major.

use crate::error::{Error, Result, require};
use crate::parallel::split;
use crate::simd::{add_scaled, dot};
use std::array::from_fn;

/// Right-hand sides that are solved together, in vector registers.
const PANEL: usize = 16;
type Panel = [f64; PANEL];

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

/// `right − Σ_k row_k · solved_k`: one step of forward substitution, for several right-hand sides.
#[inline(always)]
fn eliminate(mut right: Panel, row: &[f64], solved: &[Panel]) -> Panel {
    for (entry, known) in row.iter().zip(solved) {
        add_scaled(&mut right, -entry, known);
    }
    right
}

vectorised! {
    /// L, a panel of rows at a time. Each solves the triangle above it against its row of the matrix.
    fn factor(matrix: &[f64], size: usize) -> Vec<f64> {
        let (mut lower, mut solved) = (vec![0.0; size * size], vec![[0.0; PANEL]; size]);
        for rows in split(0..size, PANEL) {
            for (j, row) in lower.chunks_mut(size).enumerate().take(rows.end) {
                let mut right = [0.0; PANEL];
                right.iter_mut().zip(rows.clone()).for_each(|(value, i)| *value = matrix[i * size + j]);
                let own = j.checked_sub(rows.start);
                if let Some(lane) = own {
                    row[..j].iter_mut().zip(&solved).for_each(|(entry, known)| *entry = known[lane]);
                }
                solved[j] = eliminate(right, &row[..j], &solved);
                if let Some(left) = own.map(|lane| solved[j][lane]) {
                    row[j] = if left > ALIASED * matrix[j * size + j] { left.sqrt() } else { 0.0 };
                }
                solved[j].iter_mut().for_each(|value| *value = over(*value, row[j]));
            }
        }
        lower
    }
}

vectorised! {
    /// Of the columns of L⁻¹, since (L Lᵀ)⁻¹ = L⁻ᵀ L⁻¹.
    fn squared_lengths_of_inverse(lower: &[f64], size: usize) -> Vec<f64> {
        let (mut lengths, mut solved) = (vec![0.0; size], vec![[0.0; PANEL]; size]);
        for (first, lengths) in (0..size).step_by(PANEL).zip(lengths.chunks_mut(PANEL)) {
            for (j, row) in lower.chunks(size).enumerate().skip(first) {
                let unit = from_fn(|lane| f64::from(first + lane == j));
                solved[j] = eliminate(unit, &row[first..j], &solved[first..]);
                solved[j].iter_mut().for_each(|value| *value = over(*value, row[j]));
                lengths.iter_mut().zip(&solved[j]).for_each(|(sum, value)| *sum += value * value);
            }
        }
        lengths
    }
}

impl Cholesky {
    /// Aliased columns are left out in order, so the first of two equal columns is the one kept.
    pub fn new(matrix: &[f64], size: usize) -> Self {
        Cholesky { lower: factor(matrix, size), size }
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

/// (G + diag(λ))⁻¹ b, and the diagonal of that inverse.
pub fn ridge(gram: &[f64], penalties: &[f64], right: &[f64]) -> Result<(Vec<f64>, Vec<f64>)> {
    let (size, mut matrix) = (right.len(), gram.to_vec());
    require(
        size > 0 && gram.len() == size * size && penalties.len() == size,
        Error::Length("the matrix and its vectors"),
    )?;
    matrix.iter_mut().step_by(size + 1).zip(penalties).for_each(|(diagonal, penalty)| *diagonal += penalty);
    let root = Cholesky::new(&matrix, size);
    let definite = root.lower.iter().step_by(size + 1).all(|&pivot| pivot > 0.0);
    require(definite, Error::Invalid("its weights or inputs are too extreme for floating point"))?;
    Ok((root.solve(right), squared_lengths_of_inverse(&root.lower, size)))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_repeated_column_gets_zero() {
        let gram = [4.0, 4.0, 2.0, 4.0, 4.0, 2.0, 2.0, 2.0, 5.0];
        assert_eq!(super::Cholesky::new(&gram, 3).solve(&[8.0, 8.0, 12.0]), [1.0, 0.0, 2.0]);
    }
}
