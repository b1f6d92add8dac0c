//! Single passes over whole columns, where NumPy would make one for each fold or operation.

use crate::error::{Error, Result, require};
use crate::parallel;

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
    parallel::fill(out, |rows, hashes| {
        hashes.fill(0);
        for column in columns {
            for (hash, value) in hashes.iter_mut().zip(&column[rows.clone()]) {
                let mixed = *hash ^ value.to_bits();
                let mixed = (mixed ^ (mixed >> 32)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
                *hash = mixed ^ (mixed >> 29);
            }
        }
    });
    Ok(())
}

/// Whether any two hashes are equal.
///
/// Each marks a bit of a small table. Only those whose bit is marked twice can tie, and only they are sorted.
pub fn any_tie(hashes: &[u64]) -> bool {
    let bits = (hashes.len().max(8) * 8).next_power_of_two();
    let place = |hash: u64| ((hash as usize & (bits - 1)) / 64, 1_u64 << (hash % 64));
    let halves = || hashes.chunks(hashes.len().div_ceil(2).max(1)).collect::<Vec<_>>();
    let tables = parallel::map(halves(), |half| {
        let mut table = vec![[0_u64; 2]; bits / 64];
        for (word, bit) in half.iter().map(|&hash| place(hash)) {
            let [once, twice] = table[word];
            table[word] = [once | bit, twice | (once & bit)];
        }
        table
    });
    let marked_twice = |word: usize| {
        let merge = |[once, twice]: [u64; 2], [a, b]: [u64; 2]| [once | a, twice | b | (once & a)];
        tables.iter().map(|table| table[word]).fold([0; 2], merge)[1]
    };
    let twice: Vec<u64> = (0..bits / 64).map(marked_twice).collect();
    let suspects = parallel::map(halves(), |half| {
        let (mut kept, mut count) = (vec![0; half.len()], 0);
        for &hash in half {
            let (word, bit) = place(hash);
            kept[count] = hash;
            count += usize::from(twice[word] & bit != 0);
        }
        kept.truncate(count);
        kept.sort_unstable();
        kept
    });
    let mut suspects = suspects.concat();
    suspects.sort();
    suspects.windows(2).any(|pair| pair[0] == pair[1])
}
