//! Linear and logistic regression by Newton's method with step halving.

use crate::cholesky::Cholesky;
use crate::error::{Error, Result, require};
use crate::likelihood::{Likelihood, Pass, Regression, Wanted};
use crate::simd::{add_scaled, dot};

const MAX_STEPS: usize = 60;
/// A step that promises to lower the loss by less than this is the last. Separated fits end this way.
const NEGLIGIBLE: f64 = 1e-11;
/// The fewest rows in a subsample that gives a large fit its start.
const SUBSAMPLE: usize = 4096;
/// A start is near if its first step is shorter than this, and each later one shorter by this factor.
const NEAR: f64 = 0.2;
/// Newton's error squares with each step, so the first two leave about 1e-10 and 1e-6 of a standard unit.
/// A row that lies far out moves that much further with each step, which calls for the third.
const LAST_STEP: f64 = 1e-5;
const LAST_STEP_OF_LARGE: f64 = 2e-3;
const LAST_STEP_WITH_OUTLIERS: f64 = 1e-4;

/// The intercept and slopes. `ridge` penalises half the squared standardised slopes, and `priors`, unless
/// it is empty, half of each squared slope in its column's own units. Aliased columns get zero.
/// Under separation the fit stops at finite coefficients, once the loss no longer falls.
pub fn fit(data: Regression, ridge: f64, priors: &[f64], start: Option<&[f64]>) -> Result<Vec<f64>> {
    let rows = data.design.rows.len();
    let large = rows >= 8 * SUBSAMPLE;
    let model = Likelihood::new(data, if large && ridge == 0.0 { rows / SUBSAMPLE } else { 1 })?;
    require(ridge >= 0.0, Error::Invalid("the ridge penalty is negative"))?;
    require(start.is_none_or(|s| s.len() == model.size()), Error::Length("the start and the columns"))?;
    require(
        priors.is_empty() || priors.len() + 1 == model.size(),
        Error::Length("the priors and the columns"),
    )?;
    require(priors.iter().all(|&prior| prior >= 0.0), Error::Invalid("a prior's penalty is negative"))?;
    let ridge = &model.scaling.penalties(ridge, priors)[..];
    let zero = vec![0.0; model.size()];
    let warm = match start {
        _ if !data.logistic => None,
        Some(start) => Some(model.scaling.to_standard(start)),
        None if large => subsample_start(&model, ridge),
        None => None,
    };
    let last_step = if large { LAST_STEP_WITH_OUTLIERS } else { LAST_STEP };
    let from = |beta| newton(&model, beta, ridge, 1, last_step);
    let nearby = |beta: &[f64]| if large { from_nearby(&model, beta, ridge) } else { None };
    let solved =
        warm.filter(|beta| is_moderate(beta)).and_then(|beta| nearby(&beta).or_else(|| from(beta).ok()));
    Ok(model.scaling.to_original(&solved.map_or_else(|| from(zero), Ok)?))
}

/// A separated start sits where the likelihood is flat, and Newton would not find its way back.
fn is_moderate(beta: &[f64]) -> bool {
    beta.iter().all(|b| b.abs() < 6.0)
}

/// A small subsample's fit, improved by one step on a sixth of the rows.
fn subsample_start(model: &Likelihood, ridge: &[f64]) -> Option<Vec<f64>> {
    let stride = model.data.design.rows.len() / SUBSAMPLE;
    let rough = newton(model, vec![0.0; model.size()], ridge, stride, 0.1).ok().filter(|b| is_moderate(b))?;
    newton(model, rough, ridge, 6, 0.3).ok()
}

/// Newton's method with one Gram matrix, which hardly changes near the solution. None if `start` is not near.
///
/// A step then leaves an error of about its own size times the distance from `start`. That is held to
/// `last_step`², as it is in `newton`.
fn from_nearby(model: &Likelihood, start: &[f64], ridge: &[f64]) -> Option<Vec<f64>> {
    let first = penalised_pass(model, start, ridge, Wanted::GRAM, 1).ok()?;
    let (curvature, mut beta) = (Cholesky::new(&first.gram, start.len()), start.to_vec());
    let mut step = curvature.solve(&first.score);
    let distance = largest(&step);
    let mut last_step = LAST_STEP_WITH_OUTLIERS;
    if distance < NEAR
        && let Some((remainder, doubt)) = remainder(model, start, &step, &first, ridge)
    {
        last_step = LAST_STEP_OF_LARGE;
        let correction = curvature.solve(&remainder);
        add_scaled(&mut step, 1.0, &correction);
        if largest(&correction) * (distance + doubt) < last_step * last_step {
            add_scaled(&mut beta, 1.0, &step);
            return Some(beta);
        }
    }
    let mut limit = NEAR;
    while largest(&step) < limit {
        add_scaled(&mut beta, 1.0, &step);
        if largest(&step) * distance < last_step * last_step {
            return Some(beta);
        }
        limit = largest(&step) * NEAR;
        let pass = penalised_pass(model, &beta, ridge, Wanted::SCORE, 1).ok()?;
        step = curvature.solve(&pass.score);
    }
    None
}

/// The score that a Newton step leaves, and the relative error of that, judged from an eighth of the rows.
///
/// It is of the second order, so a rough value saves a pass over them all. None if those rows are unlike
/// the rest in some column, as they are if it has rare or extreme values.
fn remainder(
    model: &Likelihood,
    start: &[f64],
    step: &[f64],
    whole: &Pass,
    ridge: &[f64],
) -> Option<(Vec<f64>, f64)> {
    let part = model.pass(start, Wanted { step: Some(step), ..Wanted::GRAM }, 8).ok()?;
    let diagonal =
        (0..start.len()).map(|j| (j, j * start.len() + j)).filter(|&(_, cell)| whole.gram[cell] > 0.0);
    let gaps: Vec<f64> =
        diagonal.map(|(j, cell)| (part.gram[cell] + ridge[j]) / whole.gram[cell] - 1.0).collect();
    // Third moments vary several times as much as the second moments that are compared here.
    (largest(&gaps) < 0.1).then(|| (part.score, 5.0 * largest(&gaps)))
}

fn largest(step: &[f64]) -> f64 {
    step.iter().fold(0.0, |largest, s| s.abs().max(largest))
}

fn penalised_pass(
    model: &Likelihood,
    beta: &[f64],
    ridge: &[f64],
    wanted: Wanted,
    stride: usize,
) -> Result<Pass> {
    let mut pass = model.pass(beta, wanted, stride)?;
    for ((score, b), penalty) in pass.score.iter_mut().zip(beta).zip(ridge) {
        pass.loss += 0.5 * penalty * b * b;
        *score -= penalty * b;
    }
    pass.gram
        .iter_mut()
        .step_by(beta.len() + 1)
        .zip(ridge)
        .for_each(|(diagonal, penalty)| *diagonal += penalty);
    Ok(pass)
}

fn newton(
    model: &Likelihood,
    mut beta: Vec<f64>,
    ridge: &[f64],
    stride: usize,
    last_step: f64,
) -> Result<Vec<f64>> {
    let mut pass = penalised_pass(model, &beta, ridge, Wanted::ALL, stride)?;
    for _ in 0..MAX_STEPS {
        let mut step = Cholesky::new(&pass.gram, beta.len()).solve(&pass.score);
        let promised = dot(&step, &pass.score);
        let largest = largest(&step);
        if !model.data.logistic || largest < last_step || (promised < NEGLIGIBLE && largest < 10.0) {
            add_scaled(&mut beta, 1.0, &step);
            return Ok(beta);
        }
        let improved = (0..40).find_map(|_| {
            let trial: Vec<f64> = beta.iter().zip(&step).map(|(b, s)| b + s).collect();
            step.iter_mut().for_each(|s| *s *= 0.5);
            penalised_pass(model, &trial, ridge, Wanted::ALL, stride)
                .ok()
                .filter(|next| next.loss < pass.loss)
                .map(|next| (trial, next))
        });
        match improved {
            Some(better) => (beta, pass) = better,
            None => break,
        }
    }
    // Rounding can stop a separated fit early. It is a solution if the score is gone.
    require(
        pass.score.iter().all(|s| s.abs() < 1e-5),
        Error::Invalid("the logistic regression did not converge"),
    )?;
    Ok(beta)
}
