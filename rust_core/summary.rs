//! All that is asked about a column, from one pass over it.

use crate::error::{Result, require_rows};
use crate::parallel::{self, BLOCK, CHUNK, Reader};
use crate::simd::{Block, lane_dot};
use std::ops::Range;

const LANES: usize = 16;

/// The least and the greatest value, which pass over gaps, and then the number of gaps.
pub type Extent = (f64, f64, usize);

fn merged(parts: impl Iterator<Item = Extent>) -> Extent {
    parts.fold((f64::INFINITY, f64::NEG_INFINITY, 0), |a, b| (a.0.min(b.0), a.1.max(b.1), a.2 + b.2))
}

#[inline(always)]
fn count(values: &[f64], holds: impl Fn(f64) -> bool) -> usize {
    values.iter().map(|&value| usize::from(holds(value))).sum()
}

#[inline(always)]
fn extent(values: &[f64]) -> Extent {
    let (mut low, mut high) = ([f64::INFINITY; LANES], [f64::NEG_INFINITY; LANES]);
    let (whole, rest) = values.as_chunks::<LANES>();
    for lanes in whole {
        for k in 0..LANES {
            low[k] = if lanes[k] < low[k] { lanes[k] } else { low[k] };
            high[k] = if lanes[k] > high[k] { lanes[k] } else { high[k] };
        }
    }
    let (low, high) = std::hint::black_box((low, high));
    let (low, high, _) =
        merged(low.into_iter().zip(high).chain(rest.iter().map(|&x| (x, x))).map(|(a, b)| (a, b, 0)));
    (low, high, count(values, f64::is_nan))
}

vectorised! {
    fn tally_chunk(values: &[f64], levels: &[f64]) -> (Extent, Vec<usize>) {
        let mut counts = vec![0; levels.len()];
        for (total, &level) in counts.iter_mut().zip(levels) {
            *total = count(values, |value| value == level);
        }
        (extent(values), counts)
    }
}

/// A column's extent, and how many rows hold each of the `levels`.
pub fn tally(values: &[f64], levels: &[f64]) -> (Extent, Vec<usize>) {
    let parts = parallel::map(values.chunks(CHUNK).collect(), |chunk| tally_chunk(chunk, levels));
    let counts = (0..levels.len()).map(|k| parts.iter().map(|part| part.1[k]).sum()).collect();
    (merged(parts.iter().map(|part| part.0)), counts)
}

vectorised! {
    fn sizes_of_chunk(values: &[f64], weights: &Reader, chunk: Range<usize>) -> (Extent, usize, [f64; 4]) {
        let ([mut sizes, mut marks], mut sums) = ([Block([0.0; BLOCK]); 2], [0.0; 4]);
        for rows in parallel::split(chunk.clone(), BLOCK) {
            let (n, w) = (rows.len(), weights.block(&rows));
            let (sizes, marks, ones) = (&mut sizes[..n], &mut marks[..n], &[1.0; BLOCK][..n]);
            for (((size, mark), &x), &w) in sizes.iter_mut().zip(&mut *marks).zip(&values[rows]).zip(w) {
                *mark = if x == 0.0 { 0.0 } else { w };
                *size = if *mark == 0.0 { 0.0 } else { (w * x).abs() };
            }
            for (sum, (a, b)) in sums.iter_mut().zip([(w, ones), (marks, ones), (sizes, ones), (sizes, sizes)]) {
                *sum += lane_dot(a, b);
            }
        }
        let values = &values[chunk];
        (extent(values), count(values, |x| x != 0.0), sums)
    }
}

/// A column's extent, its number of values that are not zero, and Σ w, Σ w 1(x ≠ 0), Σ |w x| and Σ (w x)².
pub fn sizes(values: &[f64], weights: &[f64]) -> Result<(Extent, usize, [f64; 4])> {
    require_rows(&[weights], values.len(), "the values and their weights")?;
    let weights = Reader::new(weights);
    let chunks = parallel::split(0..values.len(), CHUNK).collect();
    let parts = parallel::map(chunks, |chunk| sizes_of_chunk(values, &weights, chunk));
    let sums = std::array::from_fn(|k| parts.iter().fold(0.0, |sum, part| sum + part.2[k]));
    Ok((merged(parts.iter().map(|part| part.0)), parts.iter().map(|part| part.1).sum(), sums))
}

#[cfg(test)]
mod tests {
    #[test]
    fn gaps_are_counted_and_passed_over() {
        let values = [[2.0, f64::NAN, -1.0, 2.0, 0.0]; 7].concat();
        assert_eq!(super::tally(&values, &[2.0, 5.0]), ((-1.0, 2.0, 7), vec![14, 0]));
    }

    #[test]
    fn a_weight_of_zero_wins_over_infinity() {
        let (_, count, sums) = super::sizes(&[-3.0, 0.0, f64::INFINITY], &[2.0, 1.0, 0.0]).unwrap();
        assert_eq!((count, sums), (2, [3.0, 2.0, 6.0, 36.0]));
    }
}
