//! Branch-free arithmetic that the compiler turns into vector instructions.

use crate::parallel::BLOCK;
use std::ops::{Deref, DerefMut};

const LANES: usize = 16;

/// Makes a closure `FnOnce` alone. Any other kind is called through a shim, which the compiler may leave
/// out of line, and so without the wider instructions.
#[inline(always)]
pub fn once<T, F: FnOnce() -> T>(work: F) -> F {
    work
}

#[inline(always)]
fn add_lanes(mut lanes: [f64; LANES]) -> f64 {
    for width in [8, 4, 2, 1] {
        for lane in 0..width {
            lanes[lane] += lanes[lane + width];
        }
    }
    lanes[0]
}

/// The dot product, for use inside a function that is already `vectorised!`.
#[inline(always)]
pub fn lane_dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a_lanes, a_rest), (b_lanes, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut lanes = [0.0; LANES];
    for (x, y) in a_lanes.iter().zip(b_lanes) {
        for lane in 0..LANES {
            lanes[lane] += x[lane] * y[lane];
        }
    }
    // If the compiler sees how the lanes are added up, it narrows the loop's vectors to match.
    let total = add_lanes(std::hint::black_box(lanes));
    a_rest.iter().zip(b_rest).fold(total, |total, (x, y)| total + x * y)
}

/// The four dot products of two vectors with two others, which share their loads. Lengths are multiples of 8.
#[inline(always)]
pub fn four_dots(a: [&[f64]; 2], b: [&[f64]; 2]) -> [[f64; 2]; 2] {
    let [a0, a1, b0, b1] =
        [a[0].as_chunks::<8>().0, a[1].as_chunks().0, b[0].as_chunks().0, b[1].as_chunks().0];
    let mut lanes = [[0.0; 8]; 4];
    for (((a0, a1), b0), b1) in a0.iter().zip(a1).zip(b0).zip(b1) {
        for (sums, (x, y)) in lanes.iter_mut().zip([(a0, b0), (a0, b1), (a1, b0), (a1, b1)]) {
            for lane in 0..8 {
                sums[lane] += x[lane] * y[lane];
            }
        }
    }
    let lanes = std::hint::black_box(lanes);
    let total = |l: &[f64; 8]| ((l[0] + l[4]) + (l[2] + l[6])) + ((l[1] + l[5]) + (l[3] + l[7]));
    [[total(&lanes[0]), total(&lanes[1])], [total(&lanes[2]), total(&lanes[3])]]
}

vectorised! {
    pub fn dot(a: &[f64], b: &[f64]) -> f64 {
        lane_dot(a, b)
    }
}

vectorised! {
    /// False if any value is NaN.
    pub fn all_within(values: &[f64], low: f64, high: f64) -> bool {
        values.iter().map(|&value| u64::from((value >= low) & (value <= high))).sum::<u64>() == values.len() as u64
    }
}

/// A block of values on a cache line's boundary, so that no vector load straddles two lines.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Block(pub [f64; BLOCK]);

impl Deref for Block {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        &self.0
    }
}

impl DerefMut for Block {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.0
    }
}

/// Sorts numbers by their bits, which is faster than comparing them.
pub fn sorted(values: impl Iterator<Item = f64>) -> Vec<f64> {
    // A negative number's other bits rise as it falls. Flipping them twice restores it.
    let flipped = |bits: i64| bits ^ ((bits >> 63) & i64::MAX);
    let mut keys: Vec<i64> = values.map(|x| flipped(x.to_bits() as i64)).collect();
    keys.sort_unstable();
    keys.into_iter().map(|key| f64::from_bits(flipped(key) as u64)).collect()
}

/// `y += scale * x`
#[inline(always)]
pub fn add_scaled(y: &mut [f64], scale: f64, x: &[f64]) {
    y.iter_mut().zip(x).for_each(|(y, x)| *y += scale * x);
}

/// A product in which zero wins over infinity and NaN: a row without weight has no say.
#[inline(always)]
pub fn times(weight: f64, value: f64) -> f64 {
    if weight == 0.0 { 0.0 } else { weight * value }
}

/// `e^x` to within a few units in the last place, with `x` held to ±300.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    // Adding 1.5 * 2^52 rounds to an integer and leaves that integer in the low bits.
    const ROUND: f64 = 6_755_399_441_055_744.0;
    const LN2_HIGH: f64 = 0.693_147_180_369_123_8;
    const LN2_LOW: f64 = 1.908_214_929_270_587_7e-10;
    const TAYLOR: [f64; 13] = {
        let (mut terms, mut k) = ([1.0; 13], 1);
        while k < 13 {
            terms[k] = terms[k - 1] / k as f64;
            k += 1;
        }
        terms
    };
    let x = x.clamp(-300.0, 300.0);
    let shifted = x * std::f64::consts::LOG2_E + ROUND;
    let power = shifted - ROUND;
    let rest = x - power * LN2_HIGH - power * LN2_LOW;
    polynomial(&TAYLOR, rest) * f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52)
}

/// `ln(1 + x)` for `x` in [0, 1], by the series of `2 atanh(x / (2 + x))`.
#[inline(always)]
pub fn ln_1p(x: f64) -> f64 {
    const SERIES: [f64; 13] = {
        let (mut terms, mut k) = ([0.0; 13], 0);
        while k < 13 {
            terms[k] = 2.0 / (2 * k + 1) as f64;
            k += 1;
        }
        terms
    };
    let s = x / (2.0 + x);
    s * polynomial(&SERIES, s * s)
}

/// Estrin's scheme, whose short dependency chains keep the vector units busy.
#[inline(always)]
fn polynomial(c: &[f64; 13], x: f64) -> f64 {
    let (x2, x4) = (x * x, (x * x) * (x * x));
    let four = |k: usize| (c[k] + c[k + 1] * x) + (c[k + 2] + c[k + 3] * x) * x2;
    (four(0) + four(4) * x4) + (four(8) + c[12] * x4) * (x4 * x4)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn exp_matches_the_standard_library(x in -300.0..300.0f64) {
            prop_assert!((super::exp(x) / x.exp() - 1.0).abs() < 2e-15);
        }

        #[test]
        fn ln_1p_matches_the_standard_library(x in 1e-300..1.0f64) {
            prop_assert!((super::ln_1p(x) / x.ln_1p() - 1.0).abs() < 5e-14);
        }

        #[test]
        fn dot_matches_a_plain_sum(a in prop::collection::vec(-9.0..9.0f64, 0..99)) {
            prop_assert!((super::dot(&a, &a) - a.iter().map(|x| x * x).sum::<f64>()).abs() < 1e-10);
        }
    }
}
