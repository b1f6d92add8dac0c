//! A design matrix as borrowed columns and a selection of rows, so that no fold copies the data.

use crate::error::{Error, Result, require, require_rows};
use crate::parallel::{self, BLOCK};
use crate::simd::{Block, add_scaled, exp};
use std::ops::Range;

#[derive(Clone, Copy)]
pub struct Design<'a> {
    /// A column of one value is constant.
    pub columns: &'a [&'a [f64]],
    pub rows: &'a [i64],
    /// Whether each row is the one after the last, so that a column can be read straight through.
    pub consecutive: bool,
}

impl<'a> Design<'a> {
    pub fn new(columns: &'a [&'a [f64]], rows: &'a [i64]) -> Result<Self> {
        let length = columns.iter().map(|c| c.len()).find(|&n| n != 1);
        require_rows(columns, length.unwrap_or(1), "the columns")?;
        let end = length.map_or(i64::MAX, |n| n as i64);
        let (inside, consecutive) = survey(rows, end);
        require(inside, Error::Invalid("a row number is outside the columns"))?;
        Ok(Design { columns, rows, consecutive })
    }

    /// Writes `(x − centre) · scale` of column `j`, for a stretch of the selected rows.
    #[inline(always)]
    pub fn gather(&self, j: usize, stretch: &Range<usize>, centre: f64, scale: f64, out: &mut [f64]) {
        match self.columns[j] {
            [constant] => out.fill((constant - centre) * scale),
            column => {
                gather_together([column], &self.rows[stretch.clone()], [(centre, scale)], [out]);
            }
        }
    }

    /// As `gather` for every column, where `standard` gives a column's centre and scale.
    #[inline(always)]
    pub fn gather_all(
        &self,
        stretch: &Range<usize>,
        standard: impl Fn(usize) -> (f64, f64),
        out: &mut [Block],
    ) {
        let (rows, mut j) = (&self.rows[stretch.clone()], 0);
        while j < self.columns.len() {
            // Memory serves several streams at once in the time that it takes to serve one.
            match (&self.columns[j..], &mut out[j..]) {
                (&[a, b, c, ..], [x, y, z, ..]) if a.len().min(b.len()).min(c.len()) > 1 => {
                    let standards = [standard(j), standard(j + 1), standard(j + 2)];
                    gather_together([a, b, c], rows, standards, [&mut x.0, &mut y.0, &mut z.0]);
                    j += 3;
                }
                (_, out) => {
                    let (centre, scale) = standard(j);
                    self.gather(j, stretch, centre, scale, &mut out[0]);
                    j += 1;
                }
            }
        }
    }

    /// Copies each column's selected rows.
    pub fn copy_to(&self, out: &mut [&mut [f64]]) -> Result<()> {
        let alike =
            out.len() == self.columns.len() && out.iter().all(|column| column.len() == self.rows.len());
        require(alike, Error::Length("the columns and their copies"))?;
        parallel::fill_columns(out, |chunk, parts| copy_chunk(self, chunk, parts));
        Ok(())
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

/// Writes `(x − centre) · scale` for columns of one length, four rows at a time.
#[inline(always)]
fn gather_together<const K: usize>(
    columns: [&[f64]; K],
    rows: &[i64],
    standards: [(f64, f64); K],
    mut out: [&mut [f64]; K],
) {
    // The rows were checked already. `min` shows the compiler that, so the loop has no branch.
    let Some(last) = columns[0].len().checked_sub(1) else { return };
    let columns = columns.map(|column| &column[..=last]);
    let value = |k: usize, row: i64| (columns[k][(row as usize).min(last)] - standards[k].0) * standards[k].1;
    let (fours, rest) = rows.as_chunks::<4>();
    let mut out = out.each_mut().map(|out| out[..rows.len()].as_chunks_mut::<4>());
    for (i, four) in fours.iter().enumerate() {
        for (k, out) in out.iter_mut().enumerate() {
            out.0[i] = [value(k, four[0]), value(k, four[1]), value(k, four[2]), value(k, four[3])];
        }
    }
    for (k, out) in out.iter_mut().enumerate() {
        out.1.iter_mut().zip(rest).for_each(|(out, &row)| *out = value(k, row));
    }
}

vectorised! {
    /// Whether the rows all lie from 0 to just before `end`, and whether they are consecutive.
    fn survey(rows: &[i64], end: i64) -> (bool, bool) {
        let (mut outside, mut skips) = (0, 0);
        for (place, &row) in rows.iter().enumerate() {
            outside |= row | (end - 1).wrapping_sub(row);
            skips |= row.wrapping_sub(rows[0]) ^ place as i64;
        }
        (outside >= 0, skips == 0)
    }
}

vectorised! {
    fn copy_chunk(design: &Design, chunk: Range<usize>, parts: Vec<&mut [f64]>) {
        let (mut x, mut parts) = (vec![Block([0.0; BLOCK]); design.columns.len()], parts);
        for rows in parallel::split(chunk.clone(), BLOCK) {
            design.gather_all(&rows, |_| (0.0, 1.0), &mut x);
            for (part, x) in parts.iter_mut().zip(&x) {
                part[rows.start - chunk.start..rows.end - chunk.start].copy_from_slice(&x[..rows.len()]);
            }
        }
    }
}

vectorised! {
    fn predict_chunk(design: &Design, beta: &[f64], logistic: bool, chunk: Range<usize>, out: &mut [f64]) -> bool {
        out.fill(beta[0]);
        if design.consecutive {
            for (rows, out) in parallel::split(chunk, BLOCK).zip(out.chunks_mut(BLOCK)) {
                for (column, &coefficient) in design.columns.iter().zip(&beta[1..]) {
                    match column {
                        [constant] => out.iter_mut().for_each(|value| *value += coefficient * constant),
                        _ => add_scaled(out, coefficient, &column[design.rows[rows.start] as usize..]),
                    }
                }
            }
        } else {
            let mut x = vec![Block([0.0; BLOCK]); design.columns.len()];
            for (rows, out) in parallel::split(chunk, BLOCK).zip(out.chunks_mut(BLOCK)) {
                design.gather_all(&rows, |_| (0.0, 1.0), &mut x);
                x.iter().zip(&beta[1..]).for_each(|(column, &coefficient)| add_scaled(out, coefficient, column));
            }
        }
        let finite = out.iter().fold(true, |finite, value| finite & value.is_finite());
        if logistic {
            out.iter_mut().for_each(|value| *value = 1.0 / (1.0 + exp(-*value)));
        }
        finite
    }
}
