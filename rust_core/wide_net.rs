//! The elastic-net path for many columns, by coordinate descent on the residuals (Friedman, Hastie and
//! Tibshirani 2010). It needs no Gram matrix, so its time grows with the columns and not their square.
//!
//! The inner folds' fits and the fit to all rows follow the path together, and share each pass over the
//! columns. A fold's fit gives its held-out rows no weight, and so predicts for them as it goes.

use crate::design::Design;
use crate::error::{Error, Result, require};
use crate::glmnet::{MAX_STEPS, MAX_SWEEPS, Penalty};
use crate::likelihood::{Likelihood, Regression, Scaling, logistic_row};
use crate::parallel;
use crate::simd::{add_scaled, dot};

/// The standardised columns, of which the first is the intercept's, and the response.
struct Problem {
    columns: Vec<Vec<f64>>,
    response: Vec<f64>,
    logistic: bool,
}

struct Fit {
    /// They add up to one.
    weights: Vec<f64>,
    beta: Vec<f64>,
    /// offset + Xβ
    eta: Vec<f64>,
    /// The negative gradient, as of the last pass over all the columns.
    score: Vec<f64>,
    /// The columns that coordinate descent visits.
    working: Vec<usize>,
    first_loss: f64,
}

/// The loss at some η, with each row's weighted residual and variance there.
struct Quadratic {
    loss: f64,
    residuals: Vec<f64>,
    variances: Vec<f64>,
}

vectorised! {
    fn quadratic(problem: &Problem, weights: &[f64], eta: &[f64]) -> Quadratic {
        let n = weights.len();
        let (mut losses, mut residuals, mut variances) = (vec![0.0; n], vec![0.0; n], vec![0.0; n]);
        let (y, eta) = (&problem.response[..n], &eta[..n]);
        for i in 0..n {
            let error = y[i] - eta[i];
            let (loss, residual, variance) =
                if problem.logistic { logistic_row(y[i], eta[i]) } else { (0.5 * error * error, error, 1.0) };
            (losses[i], residuals[i], variances[i]) = (loss, weights[i] * residual, weights[i] * variance);
        }
        Quadratic { loss: dot(weights, &losses), residuals, variances }
    }
}

vectorised! {
    /// Σ v x², through `scratch`.
    fn curvature(x: &[f64], variances: &[f64], scratch: &mut [f64]) -> f64 {
        scratch.iter_mut().zip(x).zip(variances).for_each(|((out, x), v)| *out = x * v);
        dot(scratch, x)
    }
}

vectorised! {
    /// Moves a coefficient by `change`, in η and in the quadratic model's residuals.
    fn shift(x: &[f64], change: f64, model: &mut Quadratic, eta: &mut [f64]) {
        for (((residual, eta), x), v) in model.residuals.iter_mut().zip(eta).zip(x).zip(&model.variances) {
            *eta += change * x;
            *residual -= change * x * v;
        }
    }
}

impl Fit {
    /// The minimiser of the penalised quadratic model, with its η and its largest move.
    fn descend(&self, problem: &Problem, mut model: Quadratic, penalty: Penalty, tolerance: f64) -> Step {
        let (mut beta, mut eta) = (self.beta.clone(), self.eta.clone());
        let (mut curvatures, mut scratch) = (vec![None; beta.len()], vec![0.0; eta.len()]);
        let mut farthest: f64 = 0.0;
        for sweep in 0..MAX_SWEEPS {
            let mut largest: f64 = 0.0;
            // A column that stays at zero in the first sweep waits for the check of all the scores.
            for &j in &self.working {
                let (x, Penalty { lasso, ridge }) = (&problem.columns[j], penalty.on(j));
                if j > 0 && sweep > 0 && beta[j] == 0.0 {
                    continue;
                }
                let score = dot(x, &model.residuals);
                if beta[j] == 0.0 && score.abs() <= lasso {
                    continue;
                }
                let own = *curvatures[j].get_or_insert_with(|| curvature(x, &model.variances, &mut scratch));
                if own > 0.0 {
                    let pull = score + own * beta[j];
                    let next = (pull.abs() - lasso).max(0.0).copysign(pull) / (own + ridge);
                    shift(x, next - beta[j], &mut model, &mut eta);
                    largest = largest.max(own * (next - beta[j]).powi(2));
                    beta[j] = next;
                }
            }
            farthest = farthest.max(largest);
            if largest <= tolerance {
                break;
            }
        }
        Step { beta, eta, farthest }
    }

    /// Proximal Newton steps on the working columns. Returns the weighted residuals at the end.
    fn solve(&mut self, problem: &Problem, penalty: Penalty, tolerance: f64) -> Vec<f64> {
        let tolerance = tolerance * self.first_loss;
        let mut model = quadratic(problem, &self.weights, &self.eta);
        for _ in 0..MAX_STEPS {
            let objective = model.loss + penalty.of(&self.beta);
            let mut step = self.descend(problem, model, penalty, tolerance);
            model = quadratic(problem, &self.weights, &step.eta);
            for _ in 0..30 {
                if model.loss + penalty.of(&step.beta) <= objective + tolerance {
                    break;
                }
                halve(&mut step.beta, &self.beta);
                halve(&mut step.eta, &self.eta);
                model = quadratic(problem, &self.weights, &step.eta);
            }
            (self.beta, self.eta) = (step.beta, step.eta);
            // The next step's size is about the square of this one's.
            if !problem.logistic || step.farthest.powi(2) <= tolerance * self.first_loss * 1e-2 {
                break;
            }
        }
        model.residuals
    }

    /// Whether, by the last pass, no column at zero would lower the objective.
    fn is_solved(&self, penalty: Penalty, tolerance: f64) -> bool {
        let slack = (tolerance * self.first_loss).sqrt();
        self.beta.iter().zip(&self.score).skip(1).all(|(b, s)| *b != 0.0 || s.abs() <= penalty.lasso + slack)
    }

    fn choose_columns(&mut self, least_score: f64) {
        let wanted = |&j: &usize| j == 0 || self.beta[j] != 0.0 || self.score[j].abs() > least_score;
        self.working = (0..self.beta.len()).filter(wanted).collect();
    }
}

struct Step {
    beta: Vec<f64>,
    eta: Vec<f64>,
    farthest: f64,
}

fn halve(new: &mut [f64], old: &[f64]) {
    new.iter_mut().zip(old).for_each(|(new, old)| *new = 0.5 * (*new + old));
}

/// A fit without each inner fold, and last the fit to all rows.
pub struct Paths {
    problem: Problem,
    scaling: Scaling,
    folds: Vec<i64>,
    fits: Vec<Fit>,
}

impl Paths {
    /// `folds` has each row's, counted from 0, or is empty. Each fit starts with only an intercept.
    pub fn new(data: Regression, folds: &[i64]) -> Result<Self> {
        let (model, rows) = (Likelihood::new(data, 1)?, data.design.rows.len());
        require(folds.is_empty() || folds.len() == rows, Error::Length("the rows and their folds"))?;
        require(
            folds.iter().all(|k| (0..rows as i64).contains(k)),
            Error::Invalid("a fold is out of range"),
        )?;
        let full = |values: &[f64]| if values.len() == 1 { vec![values[0]; rows] } else { values.to_vec() };
        let columns = parallel::map((0..model.size()).collect(), |j| model.standardised(j));
        let problem = Problem { columns, response: full(data.response), logistic: data.logistic };
        let count = folds.iter().max().map_or(0, |last| last + 1);
        let start = |fold: i64| {
            let mut weights = full(data.weights);
            weights.iter_mut().zip(folds).filter(|(_, k)| **k == fold).for_each(|(w, _)| *w = 0.0);
            let design = Design { columns: &[], ..data.design };
            let mut beta = vec![0.0; model.size()];
            beta[0] = crate::glm::fit(Regression { design, weights: &weights, ..data }, 0.0, &[], None)?[0];
            let total: f64 = weights.iter().sum();
            weights.iter_mut().for_each(|w| *w /= total);
            let mut eta = full(data.offset);
            add_scaled(&mut eta, beta[0], &problem.columns[0]);
            let Quadratic { loss, residuals, .. } = quadratic(&problem, &weights, &eta);
            Ok((
                Fit { weights, beta, eta, score: Vec::new(), working: Vec::new(), first_loss: loss },
                residuals,
            ))
        };
        let (fits, residuals): (_, Vec<_>) =
            (0..=count).map(start).collect::<Result<Vec<_>>>()?.into_iter().unzip();
        let mut paths = Paths { problem, scaling: model.scaling, folds: folds.to_vec(), fits };
        paths.score(&residuals);
        Ok(paths)
    }

    /// One pass over all the columns, for every fit.
    fn score(&mut self, residuals: &[Vec<f64>]) {
        let of_column = |x: &Vec<f64>| residuals.iter().map(|own| dot(x, own)).collect::<Vec<f64>>();
        let scores = parallel::map(self.problem.columns.iter().collect(), of_column);
        for (k, fit) in self.fits.iter_mut().enumerate() {
            fit.score = scores.iter().map(|column| column[k]).collect();
        }
    }

    /// The smallest lasso penalty at which every slope of the fit to all rows is zero, before any step.
    pub fn largest_penalty(&self) -> f64 {
        self.fits[self.fits.len() - 1].score[1..].iter().fold(0.0, |largest, s| s.abs().max(largest))
    }

    /// Solves every fit at a penalty below the last. Returns the coefficients of the fit to all rows,
    /// and writes each row's held-out linear predictor.
    pub fn advance(&mut self, penalty: Penalty, tolerance: f64, held_out: &mut [f64]) -> Result<Vec<f64>> {
        require(held_out.len() == self.folds.len(), Error::Length("the predictions and the folds"))?;
        for _ in 0..MAX_STEPS {
            let problem = &self.problem;
            let residuals = parallel::map(self.fits.iter_mut().collect(), |fit: &mut Fit| {
                // Scores change little from one penalty to the next, and the check below finds the rest.
                fit.choose_columns(0.85 * penalty.lasso);
                fit.solve(problem, penalty, tolerance)
            });
            self.score(&residuals);
            if self.fits.iter().all(|fit| fit.is_solved(penalty, tolerance)) {
                break;
            }
        }
        for (row, (out, &fold)) in held_out.iter_mut().zip(&self.folds).enumerate() {
            *out = self.fits[fold as usize].eta[row];
        }
        Ok(self.scaling.to_original(&self.fits[self.fits.len() - 1].beta))
    }
}
