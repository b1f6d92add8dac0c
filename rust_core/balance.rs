//! The sums behind a representer's defining identity, for one feature.

use crate::error::{Result, require_finite, require_rows};
use crate::parallel::{self, BLOCK, Reader};
use crate::simd::{lane_dot, times};
use std::ops::Range;

/// A feature's values at one point, and the coefficient of each row there.
struct Side<'a> {
    values: Reader<'a>,
    coefficients: Reader<'a>,
}

/// With `f` the feature less `centre`, `u = a_0 f_0` at the observed point and `v = Σ_j a_j f_j`
/// over the others, returns the sums of `w u`, `w v` and `(w (u − v))²`.
pub fn identity_sums(
    values: &[&[f64]],
    coefficients: &[&[f64]],
    weights: &[f64],
    centre: f64,
    rows: usize,
) -> Result<Vec<f64>> {
    require_rows(&[values, coefficients, &[weights]].concat(), rows, "the features and their coefficients")?;
    let sides: Vec<Side> = values
        .iter()
        .zip(coefficients)
        .map(|(v, c)| Side { values: Reader::new(v), coefficients: Reader::new(c) })
        .collect();
    let weights = Reader::new(weights);
    let sums = parallel::sum(rows, 3, |chunk, sums| accumulate(&sides, &weights, centre, chunk, sums));
    require_finite(&sums, "the features or their coefficients")?;
    Ok(sums)
}

vectorised! {
    fn accumulate(sides: &[Side], weights: &Reader, centre: f64, chunk: Range<usize>, sums: &mut [f64]) {
        for rows in parallel::split(chunk, BLOCK) {
            let (count, weights) = (rows.len(), weights.block(&rows));
            let mut totals = [[0.0; BLOCK]; 2];
            for (point, side) in sides.iter().enumerate() {
                let pairs = side.values.block(&rows).iter().zip(side.coefficients.block(&rows));
                totals[point.min(1)].iter_mut().zip(pairs).for_each(|(t, (f, &a))| *t += times(a, f - centre));
            }
            let [observed, target] = &mut totals;
            sums[0] += lane_dot(weights, &observed[..count]);
            sums[1] += lane_dot(weights, &target[..count]);
            observed.iter_mut().zip(target.iter()).zip(weights).for_each(|((u, v), w)| *u = w * (*u - v));
            sums[2] += lane_dot(&observed[..count], &observed[..count]);
        }
    }
}
