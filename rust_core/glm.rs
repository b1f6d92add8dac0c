//! Linear and logistic regression by Newton's method with step halving.

use crate::cholesky::Cholesky;
use crate::error::{Error, Result, require};
use crate::likelihood::{Likelihood, Pass, Regression};
use crate::simd::{add_scaled, dot};

const MAX_STEPS: usize = 60;
/// Newton's error squares with each step, so the step that promises less than this leaves almost none.
const LAST_STEP: f64 = 1e-11;
/// Rows in the subsample that gives a large fit its start.
const SUBSAMPLE: usize = 16_384;

/// The intercept and slopes. `ridge` penalises half the squared standardised slopes. Aliased columns
/// get zero. Under separation the fit stops at finite coefficients, once the loss no longer falls.
pub fn fit(data: Regression, ridge: f64, start: Option<&[f64]>) -> Result<Vec<f64>> {
    let model = Likelihood::new(data)?;
    require(ridge >= 0.0, Error::Invalid("the ridge penalty is negative"))?;
    require(start.is_none_or(|s| s.len() == model.size()), Error::Length("the start and the columns"))?;
    let zero = vec![0.0; model.size()];
    let stride = data.design.rows.len() / SUBSAMPLE;
    let warm = match start {
        Some(start) => Some(model.to_standard_scale(start)),
        None if data.logistic && stride >= 3 => newton(&model, zero.clone(), ridge, stride, 1e-5).ok(),
        None => None,
    };
    // A separated start sits where the likelihood is flat, and Newton would not find its way back.
    let warm = warm.filter(|beta| beta.iter().all(|b| b.abs() < 6.0) && data.logistic);
    let solved = match warm {
        Some(warm) => {
            newton(&model, warm, ridge, 1, LAST_STEP).or_else(|_| newton(&model, zero, ridge, 1, LAST_STEP))
        }
        None => newton(&model, zero, ridge, 1, LAST_STEP),
    };
    Ok(model.to_original_scale(&solved?))
}

fn penalised_pass(model: &Likelihood, beta: &[f64], ridge: f64, stride: usize) -> Result<Pass> {
    let mut pass = model.pass(beta, true, stride)?;
    pass.loss += 0.5 * ridge * dot(&beta[1..], &beta[1..]);
    add_scaled(&mut pass.score[1..], -ridge, &beta[1..]);
    pass.gram.iter_mut().step_by(beta.len() + 1).skip(1).for_each(|diagonal| *diagonal += ridge);
    Ok(pass)
}

fn newton(
    model: &Likelihood,
    mut beta: Vec<f64>,
    ridge: f64,
    stride: usize,
    last_step: f64,
) -> Result<Vec<f64>> {
    let mut pass = penalised_pass(model, &beta, ridge, stride)?;
    for _ in 0..MAX_STEPS {
        let mut step = Cholesky::new(&pass.gram, beta.len()).solve(&pass.score);
        let promised = dot(&step, &pass.score);
        if !model.data.logistic || (promised < last_step && step.iter().all(|s| s.abs() < 10.0)) {
            add_scaled(&mut beta, 1.0, &step);
            return Ok(beta);
        }
        let improved = (0..40).find_map(|_| {
            let trial: Vec<f64> = beta.iter().zip(&step).map(|(b, s)| b + s).collect();
            step.iter_mut().for_each(|s| *s *= 0.5);
            penalised_pass(model, &trial, ridge, stride)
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
