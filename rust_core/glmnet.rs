//! The elastic-net path: proximal Newton steps, each solved by coordinate descent on the Gram matrix.

use crate::error::{Error, Result, require};
use crate::likelihood::{Likelihood, Pass, Regression, Wanted};
use crate::simd::{add_scaled, dot};

pub const MAX_STEPS: usize = 100;
pub const MAX_SWEEPS: usize = 2000;

#[derive(Clone, Copy)]
pub struct Penalty {
    pub lasso: f64,
    pub ridge: f64,
}

impl Penalty {
    pub fn new(size: f64, l1_ratio: f64) -> Result<Self> {
        require((0.0..=1.0).contains(&l1_ratio), Error::Invalid("l1_ratio must lie between 0 and 1"))?;
        require(size.is_finite() && size >= 0.0, Error::Invalid("a penalty is negative or not finite"))?;
        Ok(Penalty { lasso: size * l1_ratio, ridge: size * (1.0 - l1_ratio) })
    }

    /// That on coefficient `j`. The intercept has none.
    pub fn on(self, j: usize) -> Self {
        if j == 0 { Penalty { lasso: 0.0, ridge: 0.0 } } else { self }
    }

    pub fn of(&self, beta: &[f64]) -> f64 {
        beta[1..].iter().map(|b| self.lasso * b.abs() + 0.5 * self.ridge * b * b).sum()
    }
}

/// The state that one penalty hands to the next as its warm start.
struct Solver<'a> {
    model: Likelihood<'a>,
    beta: Vec<f64>,
    pass: Pass,
    /// Kept between steps: a stale Gram matrix only slows convergence, and costs far less than a new one.
    gram: Vec<f64>,
    first_loss: f64,
}

impl<'a> Solver<'a> {
    /// Starts from `start`, or else from the fit with only an intercept.
    fn new(data: Regression<'a>, start: Option<&[f64]>) -> Result<Self> {
        let model = Likelihood::new(data, 1)?;
        require(start.is_none_or(|s| s.len() == model.size()), Error::Length("the start and the columns"))?;
        let mut beta = start.map_or(vec![0.0; model.size()], |start| model.scaling.to_standard(start));
        if start.is_none() {
            let design = crate::design::Design { columns: &[], ..data.design };
            beta[0] = crate::glm::fit(Regression { design, ..data }, 0.0, &[], None)?[0];
        }
        let pass = model.pass(&beta, Wanted::ALL, 1)?;
        Ok(Solver { gram: pass.gram.clone(), first_loss: pass.loss, model, beta, pass })
    }

    /// Minimises the penalised quadratic model. Returns the minimiser and the score there.
    fn descend(&self, penalty: Penalty, tolerance: f64) -> (Vec<f64>, Vec<f64>) {
        let (mut beta, mut score, size) = (self.beta.clone(), self.pass.score.clone(), self.beta.len());
        for _ in 0..MAX_SWEEPS {
            let mut largest: f64 = 0.0;
            for (j, column) in self.gram.chunks(size).enumerate().filter(|(j, column)| column[*j] > 0.0) {
                let Penalty { lasso, ridge } = penalty.on(j);
                let pull = score[j] + column[j] * beta[j];
                let next = (pull.abs() - lasso).max(0.0).copysign(pull) / (column[j] + ridge);
                if next != beta[j] {
                    add_scaled(&mut score, beta[j] - next, column);
                    largest = largest.max(column[j] * (next - beta[j]).powi(2));
                    beta[j] = next;
                }
            }
            if largest <= tolerance {
                break;
            }
        }
        (beta, score)
    }

    fn solve(&mut self, penalty: Penalty, tolerance: f64) -> Result<()> {
        let tolerance = tolerance * self.first_loss;
        for step in 0..MAX_STEPS {
            let (mut beta, score) = self.descend(penalty, 0.1 * tolerance);
            let change: Vec<f64> = beta.iter().zip(&self.beta).map(|(new, old)| new - old).collect();
            let curvature = dot(&change, &self.pass.score) - dot(&change, &score);
            if !self.model.data.logistic {
                self.pass.loss += 0.5 * curvature - dot(&change, &self.pass.score);
                (self.beta, self.pass.score) = (beta, score);
                break;
            }
            if curvature <= tolerance {
                break;
            }
            let (objective, refresh) = (self.pass.loss + penalty.of(&self.beta), step % 3 == 2);
            let mut pass = self.model.pass(&beta, Wanted { loss: true, gram: refresh, step: None }, 1)?;
            for _ in 0..30 {
                if pass.loss + penalty.of(&beta) <= objective {
                    break;
                }
                beta.iter_mut().zip(&self.beta).for_each(|(new, old)| *new = 0.5 * (*new + old));
                pass = self.model.pass(&beta, Wanted::ALL, 1)?;
            }
            if !pass.gram.is_empty() {
                self.gram = std::mem::take(&mut pass.gram);
            }
            (self.beta, self.pass) = (beta, pass);
        }
        Ok(())
    }
}

/// The smallest lasso penalty at which every slope is zero.
pub fn largest_penalty(data: Regression) -> Result<f64> {
    Ok(Solver::new(data, None)?.pass.score[1..].iter().fold(0.0, |largest, s| s.abs().max(largest)))
}

/// One row of coefficients for each penalty, which should fall. The objective is the mean loss plus
/// `penalty · (l1_ratio · |β|₁ + (1 − l1_ratio) · |β|² / 2)` on the standardised slopes.
pub fn path(
    data: Regression,
    penalties: &[f64],
    l1_ratio: f64,
    tolerance: f64,
    start: Option<&[f64]>,
) -> Result<Vec<f64>> {
    let mut solver = Solver::new(data, start)?;
    let mut coefficients = Vec::new();
    for &penalty in penalties {
        solver.solve(Penalty::new(penalty, l1_ratio)?, tolerance)?;
        coefficients.extend(solver.model.scaling.to_original(&solver.beta));
    }
    Ok(coefficients)
}
