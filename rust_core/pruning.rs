//! Backward elimination of regression terms by generalised cross-validation.

use crate::cholesky::Cholesky;
use crate::simd::dot;

/// A least-squares problem reduced to its sums. Term zero is the intercept.
pub struct Sums {
    pub gram: Vec<Vec<f64>>,
    pub with_response: Vec<f64>,
    pub total_squares: f64,
}

/// `rows` is the effective number of rows, and `penalty` the degrees of freedom charged for a knot.
pub fn criterion(residual_squares: f64, terms: usize, rows: f64, penalty: f64) -> f64 {
    let freedom = terms as f64 + penalty * (terms as f64 - 1.0) / 2.0;
    if freedom < rows { residual_squares / (1.0 - freedom / rows).powi(2) } else { f64::INFINITY }
}

/// The terms of the best model met while dropping the least useful term, one at a time.
pub fn prune(sums: &Sums, rows: f64, penalty: f64) -> Vec<usize> {
    let mut kept: Vec<usize> = (0..sums.gram.len()).collect();
    let mut best = (f64::INFINITY, vec![0]);
    loop {
        let gram: Vec<f64> =
            kept.iter().flat_map(|&j| kept.iter().map(move |&k| sums.gram[j.max(k)][j.min(k)])).collect();
        let right: Vec<f64> = kept.iter().map(|&j| sums.with_response[j]).collect();
        let factor = Cholesky::new(&gram, kept.len());
        let beta = factor.solve(&right);
        // The floor makes exact fits tie, so that the smallest of them wins.
        let residual = (sums.total_squares - dot(&beta, &right)).max(1e-12 * sums.total_squares);
        let score = criterion(residual, kept.len(), rows, penalty);
        if score <= best.0 {
            best = (score, kept.clone());
        }
        let cost = |j: usize| {
            let unit: Vec<f64> = (0..kept.len()).map(|k| f64::from(u8::from(k == j))).collect();
            if beta[j] == 0.0 { 0.0 } else { beta[j].powi(2) / factor.solve(&unit)[j] }
        };
        match (1..kept.len()).map(|j| (cost(j), j)).min_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((_, cheapest)) => kept.remove(cheapest),
            None => return best.1,
        };
    }
}
