//! Cumulative representers as running products of each period's factor.

use crate::error::{Error, Result, require};
use crate::parallel::{self, CHUNK};
use crate::simd::times;

/// Writes the product of factors `0..=t` to `products[t]`. A zero factor gives zero even beside an
/// infinite one. An infinite product is kept, for the caller to cap or refuse.
pub fn running_products(factors: &[&[f64]], products: &mut [&mut [f64]]) -> Result<()> {
    let rows = products.first().map_or(0, |p| p.len());
    let alike = factors.iter().all(|f| f.len() == rows) && products.iter().all(|p| p.len() == rows);
    require(alike && factors.len() == products.len(), Error::Length("the factors"))?;
    let sound = parallel::fill_columns(products, |rows, parts| multiply(factors, rows.start, parts));
    require(sound.iter().all(|&s| s), Error::NotFinite("the factors"))
}

vectorised! {
    fn multiply(factors: &[&[f64]], start: usize, parts: Vec<&mut [f64]>) -> bool {
        let mut previous: &[f64] = &[1.0; CHUNK];
        let mut missing = false;
        for (factor, part) in factors.iter().zip(parts) {
            for ((product, &so_far), &next) in part.iter_mut().zip(previous).zip(&factor[start..]) {
                *product = if next == 0.0 { 0.0 } else { times(so_far, next) };
                missing |= product.is_nan();
            }
            previous = part;
        }
        !missing
    }
}
