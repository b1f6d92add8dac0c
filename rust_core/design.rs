//! A design matrix as borrowed columns and a selection of rows, so that no fold copies the data.

use crate::error::{Error, Result, require, require_rows};
use crate::parallel::{self, BLOCK};
use crate::simd::{add_scaled, exp, prefetch};
use std::ops::Range;

#[derive(Clone, Copy)]
pub struct Design<'a> {
    /// A column of one value is constant.
    pub columns: &'a [&'a [f64]],
    pub rows: &'a [i64],
}

impl<'a> Design<'a> {
    pub fn new(columns: &'a [&'a [f64]], rows: &'a [i64]) -> Result<Self> {
        let length = columns.iter().map(|c| c.len()).find(|&n| n != 1);
        require_rows(columns, length.unwrap_or(1), "the columns")?;
        let end = length.map_or(i64::MAX, |n| n as i64);
        let inside = rows.iter().fold(true, |ok, &row| ok & (row >= 0) & (row < end));
        require(inside, Error::Invalid("a row number is outside the columns"))?;
        Ok(Design { columns, rows })
    }

    /// Writes `(x − centre) · scale` of column `j`, for a stretch of the selected rows.
    #[inline(always)]
    pub fn gather(&self, j: usize, stretch: &Range<usize>, centre: f64, scale: f64, out: &mut [f64]) {
        match self.columns[j] {
            [constant] => out.fill((constant - centre) * scale),
            column => {
                // Columns take turns, too briefly for the processor to notice that each is a stream.
                for &row in self.rows[stretch.end..].iter().take(stretch.len()).step_by(6) {
                    prefetch(column.as_ptr().wrapping_add(row as usize));
                }
                // The rows were checked already. `min` shows the compiler that, so the loop has no branch.
                let Some(last) = column.len().checked_sub(1) else { return };
                for (out, &row) in out.iter_mut().zip(&self.rows[stretch.clone()]) {
                    *out = (column[(row as usize).min(last)] - centre) * scale;
                }
            }
        }
    }

    /// `coefficients[0] + X · coefficients[1..]`, through the logistic curve if asked.
    pub fn predict(&self, coefficients: &[f64], logistic: bool, out: &mut [f64]) -> Result<()> {
        let alike = coefficients.len() == self.columns.len() + 1 && out.len() == self.rows.len();
        require(alike, Error::Length("the coefficients and the columns"))?;
        let finite =
            parallel::fill(out, |chunk, part| predict_chunk(self, coefficients, logistic, chunk, part));
        require(finite.iter().all(|&f| f), Error::NotFinite("the features"))
    }
}

vectorised! {
    fn predict_chunk(design: &Design, beta: &[f64], logistic: bool, chunk: Range<usize>, out: &mut [f64]) -> bool {
        let mut column = [0.0; BLOCK];
        out.fill(beta[0]);
        for (rows, out) in parallel::split(chunk, BLOCK).zip(out.chunks_mut(BLOCK)) {
            for (j, &coefficient) in beta[1..].iter().enumerate() {
                design.gather(j, &rows, 0.0, 1.0, &mut column);
                add_scaled(out, coefficient, &column);
            }
        }
        let finite = out.iter().fold(true, |finite, value| finite & value.is_finite());
        if logistic {
            out.iter_mut().for_each(|value| *value = 1.0 / (1.0 + exp(-*value)));
        }
        finite
    }
}
