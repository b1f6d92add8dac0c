//! The sums behind a representer's defining identity, for every feature in one pass.

use crate::error::{Error, Result, require, require_finite, require_rows};
use crate::parallel::{self, BLOCK, Reader};
use crate::simd::{Block, lane_dot};
use std::ops::Range;

/// How many sums each feature has.
pub const SUMS: usize = 4;

/// A feature's values at the observed rows and then at each term's point. A gap counts as its centre.
pub struct Feature<'a> {
    pub values: Vec<&'a [f64]>,
    pub centre: f64,
}

/// With `f` a feature less its centre, `u = a_0 f_0` at the observed point and `v = Σ_j a_j f_j` over the
/// others, returns each feature's sums of `w u`, `w v`, `(w (u − v))²` and `w sign(a_0) f_0`.
pub fn identity_sums(
    features: &[Feature],
    coefficients: &[&[f64]],
    weights: &[f64],
    rows: usize,
) -> Result<Vec<f64>> {
    require(!coefficients.is_empty(), Error::Invalid("there are no coefficients"))?;
    require_rows(&[coefficients, &[weights]].concat(), rows, "the coefficients and the weights")?;
    for feature in features {
        require(feature.values.len() == coefficients.len(), Error::Length("a feature's points"))?;
        require_rows(&feature.values, rows, "the features and their coefficients")?;
    }
    let sums = parallel::sum(rows, SUMS * features.len(), |chunk, sums| {
        accumulate(features, coefficients, weights, chunk, sums)
    });
    require_finite(&sums, "the features or their coefficients")?;
    Ok(sums)
}

#[inline(always)]
fn centred(values: &[f64], centre: f64, rows: &Range<usize>, out: &mut [f64]) {
    let less_centre = |value: f64| if value.abs() < f64::INFINITY { value - centre } else { 0.0 };
    match values {
        [constant] => out.fill(less_centre(*constant)),
        _ => out.iter_mut().zip(&values[rows.clone()]).for_each(|(out, &value)| *out = less_centre(value)),
    }
}

vectorised! {
    fn accumulate(features: &[Feature], coefficients: &[&[f64]], weights: &[f64], chunk: Range<usize>, sums: &mut [f64]) {
        let (weights, coefficients) = (Reader::new(weights), coefficients.iter().map(|a| Reader::new(a)).collect::<Vec<_>>());
        let mut weighted = vec![Block([0.0; BLOCK]); coefficients.len()];
        let [mut signs, mut f, mut gaps] = [Block([0.0; BLOCK]); 3];
        for rows in parallel::split(chunk, BLOCK) {
            let (n, w) = (rows.len(), weights.block(&rows));
            for (out, a) in weighted.iter_mut().zip(&coefficients) {
                out.iter_mut().zip(a.block(&rows)).zip(w).for_each(|((out, a), w)| *out = w * a);
            }
            for ((sign, &a), &w) in signs.iter_mut().zip(coefficients[0].block(&rows)).zip(w) {
                *sign = if a == 0.0 { 0.0 } else { w.copysign(a) };
            }
            let (f, gaps) = (&mut f[..n], &mut gaps[..n]);
            for (feature, sums) in features.iter().zip(sums.chunks_mut(SUMS)) {
                centred(feature.values[0], feature.centre, &rows, f);
                sums[0] += lane_dot(&weighted[0][..n], f);
                sums[3] += lane_dot(&signs[..n], f);
                gaps.iter_mut().zip(&weighted[0][..n]).zip(&*f).for_each(|((gap, a), f)| *gap = a * f);
                for (pair, a) in feature.values.windows(2).zip(&weighted[1..]) {
                    // Most features are the same column at every point.
                    if !std::ptr::eq(pair[0], pair[1]) {
                        centred(pair[1], feature.centre, &rows, f);
                    }
                    sums[1] += lane_dot(&a[..n], f);
                    gaps.iter_mut().zip(&a[..n]).zip(&*f).for_each(|((gap, a), f)| *gap -= a * f);
                }
                sums[2] += lane_dot(gaps, gaps);
            }
        }
    }
}
