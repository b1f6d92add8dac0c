//! Uncentred influence values: `h_1 + Σ_t ω_t (h_{t+1} − Q_t)`.

use crate::error::{Error, Result, require};
use crate::parallel;
use crate::simd::times;
use std::ops::Range;

/// `maps` holds `h_1` to `h_{T+1}`. Rows where `ω_t` is zero may hold anything in that stage.
pub fn influence_values(
    maps: &[&[f64]],
    omegas: &[&[f64]],
    fitted: &[&[f64]],
    out: &mut [f64],
) -> Result<()> {
    let stages = maps.len() == omegas.len() + 1 && omegas.len() == fitted.len();
    let rows = maps.iter().chain(omegas).chain(fitted).all(|a| a.len() == out.len());
    require(stages && rows, Error::Length("the stages' arrays"))?;
    let finite = parallel::fill(out, |rows, part| add_residuals(maps, omegas, fitted, rows, part));
    require(finite.iter().all(|&f| f), Error::NotFinite("the influence values"))
}

vectorised! {
    fn add_residuals(maps: &[&[f64]], omegas: &[&[f64]], fitted: &[&[f64]], rows: Range<usize>, out: &mut [f64]) -> bool {
        out.copy_from_slice(&maps[0][rows.clone()]);
        for ((response, omega), fitted) in maps[1..].iter().zip(omegas).zip(fitted) {
            let (response, omega, fitted) = (&response[rows.clone()], &omega[rows.clone()], &fitted[rows.clone()]);
            for (((value, &omega), response), fitted) in out.iter_mut().zip(omega).zip(response).zip(fitted) {
                *value += times(omega, response - fitted);
            }
        }
        out.iter().fold(true, |finite, value| finite & value.is_finite())
    }
}
