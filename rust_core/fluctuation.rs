//! The one-dimensional fluctuation of targeted learning, solved by safeguarded Newton steps.

use crate::error::{Error, Result, require, require_finite, require_rows};
use crate::parallel::{self, BLOCK, Reader};
use crate::simd::{Block, exp, lane_dot, times};
use std::ops::Range;

/// Scaled predictions stay this far inside (0, 1), where their logit exists.
pub const MARGIN: f64 = 1e-9;
const TOLERANCE: f64 = 1e-14;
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

    /// Moves each prediction by `epsilon` along its covariate. `rates` gets the derivative of the moved
    /// prediction in the linear predictor, and `bends` the second derivative over the first.
    #[inline(always)]
    fn apply(&self, fitted: &[f64], omega: &[f64], epsilon: f64, [moved, rates, bends]: [&mut [f64]; 3]) {
        let n = moved.len();
        let (fitted, omega, rates, bends) = (&fitted[..n], &omega[..n], &mut rates[..n], &mut bends[..n]);
        let Some((low, high)) = self.bounds else {
            for i in 0..n {
                (moved[i], rates[i], bends[i]) =
                    (fitted[i] + times(epsilon, self.covariate(omega[i])), 1.0, 0.0);
            }
            return;
        };
        // Multiplying the odds needs no logarithm, and for a sign no exponential a row either.
        if self.weighted || epsilon == 0.0 {
            let (up, down) = (exp(epsilon), exp(-epsilon));
            for i in 0..n {
                moved[i] = if omega[i] > 0.0 {
                    up
                } else if omega[i] < 0.0 {
                    down
                } else {
                    1.0
                };
            }
        } else {
            for i in 0..n {
                moved[i] = exp(epsilon * omega[i]);
            }
        }
        let (width, shrink) = (high - low, 1.0 / (high - low));
        for i in 0..n {
            let start = ((fitted[i] - low) * shrink).clamp(MARGIN, 1.0 - MARGIN);
            let normaliser = 1.0 / (1.0 - start + start * moved[i]);
            let (share, rest) = (start * moved[i] * normaliser, (1.0 - start) * normaliser);
            (moved[i], rates[i], bends[i]) = (low + width * share, width * share * rest, rest - share);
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

/// The sums of one pass, by position.
const SCORE: usize = 0;
const INFORMATION: usize = 1;
const CURVATURE: usize = 2;
const SCALE: usize = 3;
const SPREAD: usize = 4;

vectorised! {
    fn accumulate(model: &Submodel, sample: &Sample, epsilon: f64, chunk: Range<usize>, sums: &mut [f64]) {
        let weights = Reader::new(sample.weights);
        let mut buffers = [Block([0.0; BLOCK]); 6];
        for rows in parallel::split(chunk, BLOCK) {
            let n = rows.len().min(BLOCK);
            let (omega, response) = (&sample.omega[rows.clone()][..n], &sample.response[rows.clone()][..n]);
            let [moved, rates, bends, mass, sizes, squares] = buffers.each_mut().map(|block| &mut block.0[..n]);
            let weights = &weights.block(&rows)[..n];
            model.apply(&sample.fitted[rows], omega, epsilon, [moved, rates, bends]);
            for i in 0..n {
                mass[i] = times(weights[i], omega[i]);
                let keep = |value: f64| if mass[i] != 0.0 { value } else { 0.0 };
                let covariate = keep(model.covariate(omega[i]));
                sizes[i] = keep((response[i].abs() + moved[i].abs()).copysign(mass[i]));
                moved[i] = keep(response[i] - moved[i]);
                rates[i] = keep(rates[i] * covariate);
                bends[i] = keep(rates[i] * covariate * bends[i]);
                squares[i] = rates[i] * covariate * covariate;
            }
            for (sum, values) in sums.iter_mut().zip([moved, rates, bends, sizes, squares]) {
                *sum += lane_dot(mass, values);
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
    let tolerance = TOLERANCE * sums[SCALE];
    let (mut epsilon, mut below, mut above) = (0.0, f64::NEG_INFINITY, f64::INFINITY);
    // Where the logistic curve is flat, Newton overshoots: start with at most four logits a step.
    let mut reach = 4.0;
    for _ in 0..MAX_STEPS {
        if sums[SCORE].abs() <= tolerance {
            break;
        }
        *(if sums[SCORE] > 0.0 { &mut below } else { &mut above }) = epsilon;
        let newton = sums[SCORE] / sums[INFORMATION];
        // The covariate's typical size turns a step in ε into logits.
        let size = (sums[SPREAD] / sums[INFORMATION]).sqrt();
        let logits = newton.abs() * size;
        // Halley's correction cubes the error, so a step this small needs no pass to confirm it.
        let halley = newton / (1.0 + 0.5 * newton * sums[CURVATURE] / sums[INFORMATION]);
        if model.bounds.is_none() || logits < 1e-4 {
            require_finite(&[halley], "the responses, predictions or weights of the fluctuation")?;
            return Ok(epsilon + halley);
        }
        let mut next = epsilon + if logits < 0.5 { halley } else { newton * (reach / logits).min(1.0) };
        if logits > reach {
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
        let [mut rates, mut bends] = [Block([0.0; BLOCK]); 2];
        for ((out, fitted), omega) in out.chunks_mut(BLOCK).zip(fitted.chunks(BLOCK)).zip(omega.chunks(BLOCK)) {
            model.apply(fitted, omega, epsilon, [out, &mut rates, &mut bends]);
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
