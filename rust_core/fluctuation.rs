//! The one-dimensional fluctuation of targeted learning, solved by safeguarded Newton steps.

use crate::error::{Error, Result, require, require_finite, require_rows};
use crate::parallel::{self, BLOCK, Reader};
use crate::simd::{dot, exp, times};
use std::ops::Range;

/// Scaled predictions stay this far inside (0, 1), where their logit exists.
pub const MARGIN: f64 = 1e-9;
const TOLERANCE: f64 = 1e-12;
const MAX_STEPS: usize = 200;

#[derive(Clone, Copy)]
pub struct Submodel {
    /// The response's range for the logit link. The identity link has none.
    pub bounds: Option<(f64, f64)>,
    /// Whether `|ω|` is the weight and its sign the covariate. Otherwise `ω` is the covariate.
    pub weighted: bool,
}

impl Submodel {
    #[inline(always)]
    fn covariate(&self, omega: f64) -> f64 {
        let sign = f64::from(u8::from(omega > 0.0)) - f64::from(u8::from(omega < 0.0));
        if self.weighted { sign } else { omega }
    }

    /// Moves each prediction by `epsilon` along its covariate, and gives the derivative in `epsilon`.
    #[inline(always)]
    fn apply(&self, fitted: &[f64], omega: &[f64], epsilon: f64, moved: &mut [f64], slopes: &mut [f64]) {
        let rows = moved.iter_mut().zip(slopes).zip(fitted.iter().zip(omega));
        let Some((low, high)) = self.bounds else {
            for ((moved, slope), (fitted, &omega)) in rows {
                *slope = self.covariate(omega);
                *moved = fitted + times(epsilon, *slope);
            }
            return;
        };
        let (width, shrink) = (high - low, 1.0 / (high - low));
        for ((moved, slope), (fitted, &omega)) in rows {
            // Multiplying the odds avoids a logarithm.
            let (start, covariate) =
                (((fitted - low) * shrink).clamp(MARGIN, 1.0 - MARGIN), self.covariate(omega));
            let raised = start * exp(times(epsilon, covariate));
            let normaliser = 1.0 / (1.0 - start + raised);
            *moved = low + width * raised * normaliser;
            *slope = covariate * width * (raised * normaliser) * ((1.0 - start) * normaliser);
        }
    }

    fn check(&self) -> Result<()> {
        let ordered = self.bounds.is_none_or(|(low, high)| low < high && (high - low).is_finite());
        require(ordered, Error::Invalid("the logit link needs a finite range with low < high"))
    }
}

pub struct Sample<'a> {
    pub response: &'a [f64],
    pub fitted: &'a [f64],
    pub omega: &'a [f64],
    pub weights: &'a [f64],
}

vectorised! {
    /// Adds the score, the information, the score's scale, `Σ|wω|` and `Σ|wω·covariate|`.
    fn accumulate(model: &Submodel, sample: &Sample, epsilon: f64, chunk: Range<usize>, sums: &mut [f64]) {
        let weights = Reader::new(sample.weights);
        let [mut moved, mut slopes, mut mass, mut sizes] = [[0.0; BLOCK]; 4];
        for rows in parallel::split(chunk, BLOCK) {
            let (n, omega, response) = (rows.len(), &sample.omega[rows.clone()], &sample.response[rows.clone()]);
            let (moved, slopes, mass, sizes) = (&mut moved[..n], &mut slopes[..n], &mut mass[..n], &mut sizes[..n]);
            let weights = &weights.block(&rows)[..n];
            model.apply(&sample.fitted[rows], omega, epsilon, moved, slopes);
            for i in 0..n {
                mass[i] = times(weights[i], omega[i]);
                let counts = mass[i] != 0.0;
                sizes[i] = if counts { (response[i].abs() + moved[i].abs()).copysign(mass[i]) } else { 0.0 };
                moved[i] = if counts { response[i] - moved[i] } else { 0.0 };
                slopes[i] = if counts { slopes[i] } else { 0.0 };
            }
            sums[0] += dot(mass, moved);
            sums[1] += dot(mass, slopes);
            sums[2] += dot(mass, sizes);
            if epsilon == 0.0 {
                for i in 0..n {
                    sizes[i] = mass[i].abs();
                    slopes[i] = if mass[i] != 0.0 { model.covariate(omega[i]).abs() } else { 0.0 };
                }
                sums[3] += dot(sizes, &[1.0; BLOCK][..n]);
                sums[4] += dot(sizes, slopes);
            }
        }
    }
}

/// The `ε` at which `Σ w ω (response − moved prediction)` is zero. The score falls as `ε` rises, so
/// each step narrows a bracket. Under separation the answer is the finite `ε` at which the score
/// vanishes to rounding. With no weight anywhere it is zero.
pub fn solve(model: &Submodel, sample: &Sample) -> Result<f64> {
    let rows = sample.response.len();
    model.check()?;
    require(sample.fitted.len() == rows && sample.omega.len() == rows, Error::Length("the arrays"))?;
    require_rows(&[sample.weights], rows, "the weights and the responses")?;
    require(
        sample.weights.iter().fold(true, |ok, &w| ok & (w >= 0.0)),
        Error::Invalid("a weight is negative or missing"),
    )?;
    let evaluate = |epsilon| {
        let sums = parallel::sum(rows, 5, |chunk, sums| accumulate(model, sample, epsilon, chunk, sums));
        require_finite(&sums, "the responses, predictions or weights of the fluctuation").map(|()| sums)
    };
    let mut sums = evaluate(0.0)?;
    let tolerance = TOLERANCE * sums[2];
    // Where the logistic curve is flat, Newton overshoots: start with at most four logits a step.
    let mut reach = if model.bounds.is_some() { 4.0 * sums[3] / sums[4] } else { f64::INFINITY };
    let (mut epsilon, mut below, mut above) = (0.0, f64::NEG_INFINITY, f64::INFINITY);
    for _ in 0..MAX_STEPS {
        if sums[0].abs() <= tolerance {
            break;
        }
        *(if sums[0] > 0.0 { &mut below } else { &mut above }) = epsilon;
        let step = sums[0] / sums[1];
        let mut next = epsilon + step.abs().min(reach).copysign(sums[0]);
        if step.abs() > reach {
            reach *= 2.0;
        }
        if !(below < next && next < above) {
            next = 0.5 * (below + above);
        }
        if !next.is_finite() || next == epsilon {
            break;
        }
        epsilon = next;
        sums = evaluate(epsilon)?;
    }
    Ok(epsilon)
}

vectorised! {
    fn move_chunk(model: &Submodel, fitted: &[f64], omega: &[f64], epsilon: f64, out: &mut [f64]) -> bool {
        let mut slopes = [0.0; BLOCK];
        for ((out, fitted), omega) in out.chunks_mut(BLOCK).zip(fitted.chunks(BLOCK)).zip(omega.chunks(BLOCK)) {
            model.apply(fitted, omega, epsilon, out, &mut slopes);
        }
        out.iter().zip(omega).fold(true, |sound, (value, omega)| sound & value.is_finite() & !omega.is_nan())
    }
}

/// Moves predictions by `epsilon`, with `omega` taken at the same points as they are.
pub fn update(model: &Submodel, fitted: &[f64], omega: &[f64], epsilon: f64, out: &mut [f64]) -> Result<()> {
    model.check()?;
    require(fitted.len() == out.len() && omega.len() == out.len(), Error::Length("the arrays"))?;
    let sound = parallel::fill(out, |rows, part| {
        move_chunk(model, &fitted[rows.clone()], &omega[rows], epsilon, part)
    });
    require(sound.iter().all(|&s| s), Error::NotFinite("the updated predictions"))
}

#[cfg(test)]
mod tests {
    use super::*;

    const LOGIT: Submodel = Submodel { bounds: Some((0.0, 1.0)), weighted: false };

    fn epsilon(response: &[f64], omega: &[f64]) -> Result<f64> {
        solve(&LOGIT, &Sample { response, fitted: &[0.5; 4], omega, weights: &[1.0] })
    }

    #[test]
    fn an_intercept_moves_to_the_mean() {
        assert!((epsilon(&[1.0, 1.0, 1.0, 0.0], &[1.0; 4]).unwrap() - 3f64.ln()).abs() < 1e-10);
    }

    #[test]
    fn separation_gives_a_finite_step() {
        assert!((20.0..60.0).contains(&epsilon(&[1.0; 4], &[1.0; 4]).unwrap()));
    }

    #[test]
    fn a_zero_representer_moves_nothing() {
        assert_eq!(epsilon(&[f64::NAN; 4], &[0.0; 4]), Ok(0.0));
    }

    #[test]
    fn an_infinite_weight_is_named() {
        assert!(matches!(epsilon(&[1.0; 4], &[f64::INFINITY; 4]), Err(Error::NotFinite(_))));
    }
}
