//! Where each of one table's whole-number keys first stands in another, for joins.

use crate::error::{Error, Result, require};
use crate::parallel;

/// Keys whose slots are asked for together, so that their waits for memory overlap.
const BATCH: usize = 64;

/// A key, and one more than its position. Zero there marks a free slot.
type Slot = [i64; 2];

/// An open-addressed table that is at most two thirds full.
struct Index<'a> {
    slots: &'a mut [Slot],
}

impl Index<'_> {
    /// The mixing is SplitMix64's, so that ids with a common stride spread out.
    fn home(&self, key: i64) -> usize {
        let mixed = (key as u64 ^ (key as u64 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((mixed as u128 * self.slots.len() as u128) >> 64) as usize
    }

    /// The slot that holds the key, or the free one where it would go.
    fn place(&self, key: i64) -> usize {
        let mut place = self.home(key);
        while self.slots[place][1] != 0 && self.slots[place][0] != key {
            place = if place + 1 == self.slots.len() { 0 } else { place + 1 };
        }
        place
    }

    fn warm(&self, keys: &[i64]) {
        std::hint::black_box(keys.iter().fold(0, |all, &key| all | self.slots[self.home(key)][1]));
    }
}

/// Fills `of_left` and `of_right` with each key's first position in `right`, or −1 if it is not there.
///
/// `zeros` is working space of over three numbers a key. NumPy's large pages make it far faster to reach.
pub fn first_positions(
    left: &[i64],
    right: &[i64],
    zeros: &mut [i64],
    of_left: &mut [i64],
    of_right: &mut [i64],
) -> Result<()> {
    require(left.len() == of_left.len() && right.len() == of_right.len(), Error::Length("the keys"))?;
    let enough = zeros.len() / 2 > right.len() && zeros.iter().all(|&zero| zero == 0);
    require(enough, Error::Invalid("the working space is too small, or not empty"))?;
    let index = Index { slots: zeros.as_chunks_mut().0 };
    for batch in parallel::split(0..right.len(), BATCH) {
        index.warm(&right[batch.clone()]);
        for position in batch {
            let place = index.place(right[position]);
            if index.slots[place][1] == 0 {
                index.slots[place] = [right[position], position as i64 + 1];
            }
            of_right[position] = index.slots[place][1] - 1;
        }
    }
    let chunks = left.chunks(parallel::CHUNK).zip(of_left.chunks_mut(parallel::CHUNK));
    parallel::map(chunks.collect(), |(keys, found)| {
        for (keys, found) in keys.chunks(BATCH).zip(found.chunks_mut(BATCH)) {
            index.warm(keys);
            for (&key, found) in keys.iter().zip(found) {
                *found = index.slots[index.place(key)][1] - 1;
            }
        }
    });
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repeated_absent_and_extreme_keys() {
        let (mut of_left, mut of_right) = ([0; 4], [0; 4]);
        first_positions(
            &[0, 5, i64::MIN, 7],
            &[7, i64::MIN, 7, 0],
            &mut [0; 14],
            &mut of_left,
            &mut of_right,
        )
        .unwrap();
        assert_eq!((of_left, of_right), ([3, -1, 1, 0], [0, 1, 0, 3]));
        first_positions(&[1, 2, 3, 0], &[], &mut [0; 2], &mut of_left, &mut []).unwrap();
        assert_eq!(of_left, [-1; 4]);
    }
}
