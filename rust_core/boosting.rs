//! Gradient boosting (Friedman 2001): each tree is a shrunken Newton step on the loss of the sum so far.

use crate::bins::Table;
use crate::design::Design;
use crate::error::{Error, Result, require, require_finite};
use crate::likelihood::logistic_row;
use crate::parallel::{self, BLOCK};
use crate::simd::Block;
use crate::tree::{Pair, Shape, Tree};
use std::ops::Range;

/// A row's loss at f, with its weight w and response y.
#[derive(Clone, Copy)]
pub enum Loss {
    /// w f² / 2 − y f. Squared error has this form, and so has the Riesz loss.
    Quadratic,
    /// w times the cross-entropy of y and expit(f).
    Logistic,
    /// w (y − f) (τ − 1(y < f)), at the level τ.
    Pinball(f64),
}

/// What is known of each training row.
pub struct Rows {
    pub response: Vec<f64>,
    pub weights: Vec<f64>,
    /// f, which starts from the offset.
    pub fitted: Vec<f64>,
}

pub struct Booster {
    table: Table,
    rows: Rows,
    loss: Loss,
    shape: Shape,
    learning_rate: f64,
    trees: Vec<Tree>,
    /// Whether no split is left to make.
    finished: bool,
}

impl Booster {
    pub fn new(table: Table, rows: Rows, loss: Loss, shape: Shape, learning_rate: f64) -> Result<Self> {
        let arrays = [&rows.response, &rows.weights, &rows.fitted];
        let alike = arrays.iter().all(|values| values.len() == table.rows());
        require(alike, Error::Length("the rows, response, weights and offset"))?;
        arrays.iter().try_for_each(|values| require_finite(values, "the response, weights or offset"))?;
        Ok(Booster { table, rows, loss, shape, learning_rate, trees: Vec::new(), finished: false })
    }

    /// Adds trees until there are `rounds`, or no split is left.
    pub fn grow(&mut self, rounds: usize) -> Result<()> {
        let mut pairs = vec![[0.0; 2]; self.table.rows()];
        while self.trees.len() < rounds && !self.finished {
            derivatives(self.loss, &self.rows, &mut pairs);
            let (mut tree, order, leaves) = Tree::grow(&self.table, &pairs, &self.shape);
            self.finished = leaves.len() == 1;
            if self.finished {
                break;
            }
            for (value, leaf) in tree.values.iter_mut().zip(leaves) {
                if let Loss::Pinball(level) = self.loss {
                    // This loss has no curvature, so the derivatives choose only the leaves.
                    *value = self.rows.residual_quantile(&order[leaf.clone()], level);
                }
                *value *= self.learning_rate;
                order[leaf].iter().for_each(|&row| self.rows.fitted[row as usize] += *value);
            }
            require_finite(&tree.values, "the boosted trees")?;
            self.trees.push(tree);
        }
        Ok(())
    }

    /// The sum of those of the trees in `rounds` that there are.
    pub fn predict(&self, design: &Design, rounds: Range<usize>, out: &mut [f64]) -> Result<()> {
        let alike = design.columns.len() == self.table.columns.len() && design.rows.len() == out.len();
        require(alike, Error::Length("the columns of the fit and of the prediction"))?;
        let trees = self.trees.get(rounds.start..rounds.end.min(self.trees.len())).unwrap_or_default();
        parallel::fill(out, |chunk, part| add_trees(trees, design, chunk, part));
        Ok(())
    }
}

impl Rows {
    /// The least residual at which the rows' weighted distribution function reaches `level`.
    fn residual_quantile(&self, rows: &[u32], level: f64) -> f64 {
        let weighted = |row: usize| (self.response[row] - self.fitted[row], self.weights[row]);
        let mut residuals: Vec<(f64, f64)> = rows.iter().map(|&row| weighted(row as usize)).collect();
        residuals.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let mut lacking = level * residuals.iter().map(|pair| pair.1).sum::<f64>();
        let reached = residuals.iter().find(|pair| {
            lacking -= pair.1;
            lacking <= 0.0
        });
        reached.or(residuals.last()).map_or(0.0, |pair| pair.0)
    }
}

vectorised! {
    /// Rounded to single precision, their sums are nearly always exact. So splits that are equal tie exactly.
    fn derivatives(loss: Loss, rows: &Rows, pairs: &mut [Pair]) {
        let single = |gradient: f64, hessian: f64| [f64::from(gradient as f32), f64::from(hessian as f32)];
        let each = pairs.iter_mut().zip(&rows.response).zip(&rows.weights).zip(&rows.fitted);
        match loss {
            Loss::Quadratic => {
                for (((pair, &y), &w), &f) in each {
                    *pair = single(w * f - y, w);
                }
            }
            Loss::Logistic => {
                for (((pair, &y), &w), &f) in each {
                    let (_, residual, variance) = logistic_row(y, f);
                    *pair = single(-w * residual, w * variance);
                }
            }
            Loss::Pinball(level) => {
                for (((pair, &y), &w), &f) in each {
                    *pair = single(w * (f64::from(f >= y) - level), w);
                }
            }
        }
    }
}

vectorised! {
    fn add_trees(trees: &[Tree], design: &Design, chunk: Range<usize>, out: &mut [f64]) {
        let mut x = vec![Block([0.0; BLOCK]); design.columns.len()];
        out.fill(0.0);
        for (rows, out) in parallel::split(chunk, BLOCK).zip(out.chunks_mut(BLOCK)) {
            design.gather_all(&rows, |_| (0.0, 1.0), &mut x);
            for tree in trees {
                tree.add_to(&x, out);
            }
        }
    }
}
