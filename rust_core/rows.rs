//! Single passes over whole columns, where NumPy would make one for each fold or operation.

use crate::error::{Error, Result, require};

/// Each row's value from its own fold's part. A part holds either every row, or its fold's rows in order.
pub fn interleave(folds: &[i16], parts: &[&[f64]], out: &mut [f64]) -> Result<()> {
    let unlike = Error::Length("the folds and their predictions");
    require(folds.len() == out.len(), unlike)?;
    let mut taken = vec![0; parts.len()];
    for (row, (value, &fold)) in out.iter_mut().zip(folds).enumerate() {
        let Some(part) = parts.get(fold as usize) else { return Err(unlike) };
        let place = if part.len() == folds.len() { row } else { taken[fold as usize] };
        let Some(own) = part.get(place) else { return Err(unlike) };
        *value = *own;
        taken[fold as usize] += 1;
    }
    require(parts.iter().zip(taken).all(|(part, taken)| [taken, folds.len()].contains(&part.len())), unlike)
}

/// A 64-bit hash of each row.
pub fn fingerprints(columns: &[&[f64]], out: &mut [u64]) -> Result<()> {
    require(columns.iter().all(|column| column.len() == out.len()), Error::Length("the columns"))?;
    for (row, hash) in out.iter_mut().enumerate() {
        *hash = columns.iter().fold(0, |hash, column| {
            let mixed = hash ^ column[row].to_bits();
            let mixed = (mixed ^ (mixed >> 32)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
            mixed ^ (mixed >> 29)
        });
    }
    Ok(())
}
