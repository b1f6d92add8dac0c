//! One blocked pass over a regression's rows: the mean loss, its gradient and its Gram matrix.

use crate::cholesky::mirror;
use crate::design::Design;
use crate::error::{Error, Result, require, require_finite, require_rows};
use crate::parallel::{self, BLOCK, Reader};
use crate::simd::{Block, add_scaled, all_within, dot, exp, four_dots, lane_dot, ln_1p};
use std::ops::Range;

/// The response, weights and offset have one value for each selected row, or one for all.
#[derive(Clone, Copy)]
pub struct Regression<'a> {
    pub design: Design<'a>,
    pub response: &'a [f64],
    pub weights: &'a [f64],
    pub offset: &'a [f64],
    pub logistic: bool,
}

/// A regression on standardised columns. Coefficient zero is the intercept.
#[derive(Clone)]
pub struct Likelihood<'a> {
    pub data: Regression<'a>,
    pub scaling: Scaling,
}

#[derive(Clone)]
pub struct Scaling {
    centres: Vec<f64>,
    /// One over each standard deviation, or zero for a constant column.
    scales: Vec<f64>,
}

/// What a pass adds up beside the score.
#[derive(Clone, Copy)]
pub struct Wanted<'a> {
    pub loss: bool,
    pub gram: bool,
    /// With a step, the score gives way to its own second-order change along that step.
    pub step: Option<&'a [f64]>,
}

impl Wanted<'_> {
    pub const SCORE: Self = Wanted { loss: false, gram: false, step: None };
    pub const GRAM: Self = Wanted { gram: true, ..Self::SCORE };
    pub const ALL: Self = Wanted { loss: true, ..Self::GRAM };
}

pub struct Pass {
    /// Zero unless asked for.
    pub loss: f64,
    /// The negative gradient.
    pub score: Vec<f64>,
    /// Empty unless asked for.
    pub gram: Vec<f64>,
}

impl<'a> Likelihood<'a> {
    /// Standardises on every `stride`-th block of rows. Only a penalty needs all of them.
    pub fn new(data: Regression<'a>, stride: usize) -> Result<Self> {
        let (rows, width) = (data.design.rows.len(), data.design.columns.len());
        require(rows > 0, Error::Invalid("there are no rows to fit"))?;
        require_rows(
            &[data.response, data.weights, data.offset],
            rows,
            "the rows, response, weights and offset",
        )?;
        require(
            all_within(data.weights, 0.0, f64::INFINITY),
            Error::Invalid("a weight is negative or missing"),
        )?;
        let fractions = !data.logistic || all_within(data.response, 0.0, 1.0);
        require(fractions, Error::Invalid("a logistic response must lie between 0 and 1"))?;
        // Moments about a row that counts stay accurate far from zero, and are exact for a constant.
        let first =
            data.weights.iter().position(|&w| w > 0.0).ok_or(Error::Invalid("the weights add up to zero"))?;
        let mut origin = vec![0.0; width];
        (0..width).for_each(|j| data.design.gather(j, &(first..first + 1), 0.0, 1.0, &mut origin[j..=j]));
        let sums = parallel::sum(rows, 2 * width + 1, |chunk, sums| {
            add_moments(&data, &origin, stride, chunk, sums)
        });
        require_finite(&sums, "the features or weights")?;
        let moment = |j: usize, order: usize| if sums[0] > 0.0 { sums[2 * j + order] / sums[0] } else { 0.0 };
        let variances = (0..width).map(|j| moment(j, 2) - moment(j, 1).powi(2));
        let centres: Vec<f64> = (0..width).map(|j| origin[j] + moment(j, 1)).collect();
        // A column that looks constant in a subsample may not be, so it stays in.
        let flat = if stride > 1 { 1.0 } else { 0.0 };
        let scale = |(variance, centre): (f64, &f64)| {
            if variance > (1e-14 * centre).powi(2) { variance.sqrt().recip() } else { flat }
        };
        Ok(Likelihood {
            data,
            scaling: Scaling { scales: variances.zip(&centres).map(scale).collect(), centres },
        })
    }

    pub fn size(&self) -> usize {
        self.scaling.centres.len() + 1
    }

    /// A copy of the column that coefficient `j` multiplies.
    pub fn standardised(&self, j: usize) -> Vec<f64> {
        let mut column = vec![1.0; self.data.design.rows.len()];
        if j > 0 {
            let (centre, scale) = (self.scaling.centres[j - 1], self.scaling.scales[j - 1]);
            self.data.design.gather(j - 1, &(0..column.len()), centre, scale, &mut column);
        }
        column
    }

    /// Reads every `stride`-th block of rows.
    pub fn pass(&self, beta: &[f64], wanted: Wanted, stride: usize) -> Result<Pass> {
        let size = self.size();
        let width = 2 + size + if wanted.gram { size * size } else { 0 };
        let rows = self.data.design.rows.len();
        let mut sums =
            parallel::sum(rows, width, |chunk, sums| add_blocks(self, beta, wanted, stride, chunk, sums));
        let total = sums[0];
        sums.iter_mut().for_each(|sum| *sum /= total);
        require_finite(&sums, "the response, offset or features")?;
        let mut gram = sums.split_off(2 + size);
        if wanted.gram {
            mirror(&mut gram, size);
        }
        Ok(Pass { loss: sums[1], score: sums.split_off(2), gram })
    }
}

impl Scaling {
    /// Each standardised coefficient's penalty: `ridge`, plus any prior's on the slope in its own units.
    pub fn penalties(&self, ridge: f64, priors: &[f64]) -> Vec<f64> {
        let of_slope = |(j, scale): (usize, &f64)| ridge + priors.get(j).map_or(0.0, |p| p * scale * scale);
        [0.0].into_iter().chain(self.scales.iter().enumerate().map(of_slope)).collect()
    }

    pub fn to_original(&self, beta: &[f64]) -> Vec<f64> {
        let slopes: Vec<f64> = beta[1..].iter().zip(&self.scales).map(|(b, s)| b * s).collect();
        [vec![beta[0] - dot(&slopes, &self.centres)], slopes].concat()
    }

    pub fn to_standard(&self, beta: &[f64]) -> Vec<f64> {
        let slopes = beta[1..].iter().zip(&self.scales).map(|(b, &s)| if s > 0.0 { b / s } else { 0.0 });
        [beta[0] + dot(&beta[1..], &self.centres)].into_iter().chain(slopes).collect()
    }
}

vectorised! {
    fn add_moments(data: &Regression, origin: &[f64], stride: usize, chunk: Range<usize>, sums: &mut [f64]) {
        let (weights, mut column) = (Reader::new(data.weights), [0.0; BLOCK]);
        for rows in parallel::blocks(chunk, stride) {
            let (weights, column) = (weights.block(&rows), &mut column[..rows.len()]);
            sums[0] += dot(weights, &[1.0; BLOCK][..rows.len()]);
            for (j, &origin) in origin.iter().enumerate() {
                data.design.gather(j, &rows, origin, 1.0, column);
                sums[2 * j + 1] += dot(weights, column);
                column.iter_mut().for_each(|x| *x *= *x);
                sums[2 * j + 2] += dot(weights, column);
            }
        }
    }
}

/// A row's loss, residual and variance at the linear predictor `eta`.
#[inline(always)]
pub fn logistic_row(y: f64, eta: f64) -> (f64, f64, f64) {
    let small = exp(-eta.abs());
    let large_share = 1.0 / (1.0 + small);
    let small_share = small * large_share;
    let (loss, residual) =
        if eta > 0.0 { ((1.0 - y) * eta, y - 1.0 + small_share) } else { (-y * eta, y - small_share) };
    (loss + ln_1p(small), residual, small_share * large_share)
}

vectorised! {
    fn add_blocks(model: &Likelihood, beta: &[f64], wanted: Wanted, stride: usize, chunk: Range<usize>, sums: &mut [f64]) {
        let (data, size) = (&model.data, model.size());
        let [response, weights, offset] = [data.response, data.weights, data.offset].map(Reader::new);
        let mut x = vec![Block([1.0; BLOCK]); size];
        let [mut eta, mut losses, mut residuals, mut variances] = [Block([0.0; BLOCK]); 4];
        for rows in parallel::blocks(chunk, stride) {
            let n = rows.len().min(BLOCK);
            let (y, w, eta) = (&response.block(&rows)[..n], &weights.block(&rows)[..n], &mut eta[..n]);
            let (losses, residuals, variances) = (&mut losses[..n], &mut residuals[..n], &mut variances[..n]);
            eta.fill(beta[0]);
            add_scaled(eta, 1.0, offset.block(&rows));
            data.design.gather_all(&rows, |j| (model.scaling.centres[j], model.scaling.scales[j]), &mut x[1..]);
            for j in 1..size {
                add_scaled(eta, beta[j], &x[j]);
            }
            if let Some(step) = wanted.step {
                let moves = &mut *losses;
                moves.fill(0.0);
                step.iter().zip(&x).for_each(|(&step, x)| add_scaled(moves, step, x));
                for i in 0..n {
                    // The residual y − p has the second derivative p (1 − p) (2p − 1) in η.
                    let (_, minus_p, variance) = logistic_row(0.0, eta[i]);
                    variances[i] = w[i] * variance;
                    residuals[i] = variances[i] * (-minus_p - 0.5) * moves[i] * moves[i];
                }
            } else if data.logistic && !wanted.loss {
                for i in 0..n {
                    let (_, residual, variance) = logistic_row(y[i], eta[i]);
                    (residuals[i], variances[i]) = (w[i] * residual, w[i] * variance);
                }
            } else if data.logistic {
                for i in 0..n {
                    let (loss, residual, variance) = logistic_row(y[i], eta[i]);
                    (losses[i], residuals[i], variances[i]) = (loss, w[i] * residual, w[i] * variance);
                }
            } else {
                for i in 0..n {
                    let residual = y[i] - eta[i];
                    (losses[i], residuals[i], variances[i]) = (0.5 * residual * residual, w[i] * residual, w[i]);
                }
            }
            sums[0] += lane_dot(w, &x[0][..n]);
            sums[1] += if wanted.loss { lane_dot(w, losses) } else { 0.0 };
            let (score, gram) = sums[2..].split_at_mut(size);
            for (score, x) in score.iter_mut().zip(&x) {
                *score += lane_dot(residuals, &x[..n]);
            }
            if wanted.gram {
                add_gram(&x, variances, gram);
            }
        }
    }
}

/// Adds a block's `Σ v x_j x_k` to the lower triangle, two rows and two columns at a time.
#[inline(always)]
fn add_gram(x: &[Block], variances: &[f64], gram: &mut [f64]) {
    let (size, padded) = (x.len(), variances.len().next_multiple_of(8));
    let mut weighted = [Block([0.0; BLOCK]); 2];
    for j in (0..size).step_by(2) {
        for (weighted, x) in weighted.iter_mut().zip(&x[j..]) {
            weighted.iter_mut().zip(x.iter()).zip(variances).for_each(|((product, x), v)| *product = x * v);
        }
        for k in (0..=j).step_by(2) {
            let dots = four_dots([&weighted[0][..padded], &weighted[1]], [&x[k], &x[(k + 1).min(size - 1)]]);
            for (row, dots) in gram[j * size..].chunks_mut(size).zip(dots) {
                row[k..].iter_mut().zip(dots).for_each(|(cell, dot)| *cell += dot);
            }
        }
    }
}
