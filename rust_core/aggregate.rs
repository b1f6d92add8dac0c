//! Weighted means of influence values, and the covariance of those means.

use crate::error::{Error, Result, require, require_finite, require_rows};
use crate::parallel::{self, BLOCK, Reader};
use crate::simd::dot;

fn row_count(columns: &[&[f64]], weights: &[f64]) -> Result<usize> {
    let rows = columns.first().map_or(0, |c| c.len());
    require(columns.iter().all(|c| c.len() == rows), Error::Length("the columns"))?;
    require_rows(&[weights], rows, "the weights and the columns")?;
    Ok(rows)
}

/// Each column's weighted mean, and then the total weight.
fn means_and_total(columns: &[&[f64]], weights: &[f64]) -> Result<(Vec<f64>, f64)> {
    let reader = Reader::new(weights);
    let sums = parallel::sum(row_count(columns, weights)?, columns.len() + 1, |chunk, sums| {
        for rows in parallel::split(chunk, BLOCK) {
            let weights = reader.block(&rows);
            sums[0] += dot(weights, &[1.0; BLOCK][..rows.len()]);
            sums[1..].iter_mut().zip(columns).for_each(|(sum, c)| *sum += dot(weights, &c[rows.clone()]));
        }
    });
    require_finite(&sums, "the values or their weights")?;
    require(sums[0] > 0.0, Error::Invalid("the weights add up to zero"))?;
    let means: Vec<f64> = sums[1..].iter().map(|sum| sum / sums[0]).collect();
    require_finite(&means, "the values or their weights")?;
    Ok((means, sums[0]))
}

pub fn means(columns: &[&[f64]], weights: &[f64]) -> Result<Vec<f64>> {
    Ok(means_and_total(columns, weights)?.0)
}

/// `G/(G−1) Σ_g s_g s_gᵀ / (Σw)²`, row-major, where `s_g` is cluster `g`'s sum of weighted, centred
/// values. Clusters are numbered from zero without gaps. Without them each row is its own.
pub fn covariance(columns: &[&[f64]], weights: &[f64], clusters: Option<&[i64]>) -> Result<Vec<f64>> {
    let (means, total) = means_and_total(columns, weights)?;
    let (products, units) = match clusters {
        None => (cross_products(columns, &means, weights), row_count(columns, weights)?),
        Some(clusters) => {
            let sums = cluster_sums(columns, &means, weights, clusters)?;
            let sums: Vec<&[f64]> = sums.iter().map(Vec::as_slice).collect();
            (cross_products(&sums, &vec![0.0; sums.len()], &[1.0]), sums[0].len())
        }
    };
    require(units > 1, Error::Invalid("a variance needs at least two independent units"))?;
    let scale = units as f64 / (units - 1) as f64 / (total * total);
    let covariance: Vec<f64> = products.iter().map(|p| p * scale).collect();
    require_finite(&covariance, "the squared influence values")?;
    Ok(covariance)
}

fn cluster_sums(
    columns: &[&[f64]],
    means: &[f64],
    weights: &[f64],
    clusters: &[i64],
) -> Result<Vec<Vec<f64>>> {
    require(clusters.len() == columns[0].len(), Error::Length("the clusters and the columns"))?;
    let numbered = clusters.iter().all(|&c| (0..clusters.len() as i64).contains(&c));
    require(numbered, Error::Invalid("clusters must be numbered from zero"))?;
    let count = clusters.iter().max().map_or(0, |&c| c as usize + 1);
    Ok(parallel::map(columns.iter().zip(means).collect(), |(column, mean)| {
        let mut sums = vec![0.0; count];
        for ((value, &cluster), weight) in column.iter().zip(clusters).zip(weights.iter().cycle()) {
            sums[cluster as usize] += weight * (value - mean);
        }
        sums
    }))
}

fn cross_products(columns: &[&[f64]], means: &[f64], weights: &[f64]) -> Vec<f64> {
    let (width, weights) = (columns.len(), Reader::new(weights));
    let mut products = parallel::sum(columns[0].len(), width * width, |chunk, sums| {
        let mut centred = vec![[0.0; BLOCK]; width];
        for rows in parallel::split(chunk, BLOCK) {
            for j in 0..width {
                for ((out, value), w) in
                    centred[j].iter_mut().zip(&columns[j][rows.clone()]).zip(weights.block(&rows))
                {
                    *out = w * (value - means[j]);
                }
                for k in 0..=j {
                    sums[j * width + k] += dot(&centred[j][..rows.len()], &centred[k][..rows.len()]);
                }
            }
        }
    });
    crate::cholesky::mirror(&mut products, width);
    products
}
