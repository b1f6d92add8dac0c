//! Deals units to folds, evenly within each stratum.

use crate::error::{Error, Result, require};

/// The generator PCG64 (O'Neill 2014). From the same state it gives NumPy's numbers, and so its shuffles.
pub struct Random {
    state: u128,
    increment: u128,
    /// Each step makes two numbers.
    spare: Option<u32>,
}

impl Random {
    pub fn new(state: u128, increment: u128) -> Self {
        Random { state, increment, spare: None }
    }

    #[inline(always)]
    fn next(&mut self) -> u32 {
        const MULTIPLIER: u128 = 0x2360_ED05_1FC6_5DA4_4385_DF64_9FCC_F645;
        self.spare.take().unwrap_or_else(|| {
            self.state = self.state.wrapping_mul(MULTIPLIER).wrapping_add(self.increment);
            let bits =
                ((self.state >> 64) as u64 ^ self.state as u64).rotate_right((self.state >> 122) as u32);
            self.spare = Some((bits >> 32) as u32);
            bits as u32
        })
    }

    /// Fisher and Yates's shuffle. A draw beyond `last` is rejected, by swapping nothing.
    fn shuffle(&mut self, cards: &mut [i16]) {
        let mut last = cards.len().saturating_sub(1);
        while last > 0 {
            let mask = u32::MAX >> (last as u32).leading_zeros();
            while last > mask as usize / 2 {
                let drawn = (self.next() & mask) as usize;
                cards.swap(last, drawn.min(last));
                last -= usize::from(drawn <= last);
            }
        }
    }
}

/// Each stratum gets the folds in turn, from where the last one stopped, in a shuffled order.
pub fn deal(strata: &[i16], folds: usize, mut random: Random, out: &mut [i16]) -> Result<()> {
    require(strata.len() == out.len(), Error::Length("the strata and the folds"))?;
    require(strata.len() <= u32::MAX as usize, Error::Invalid("there are too many rows"))?;
    require((1..=i16::MAX as usize).contains(&folds), Error::Invalid("there are no folds, or too many"))?;
    let (low, high) = strata.iter().fold((0, 0), |(low, high), &s| (s.min(low), s.max(high)));
    require(low == 0, Error::Invalid("a stratum is negative"))?;
    let mut places = vec![0; high as usize + 1];
    strata.iter().for_each(|&stratum| places[stratum as usize] += 1);
    let mut cards = (0..folds as i16).collect::<Vec<_>>().repeat(strata.len().div_ceil(folds));
    let mut start = 0;
    for place in &mut places {
        random.shuffle(&mut cards[start..start + *place]);
        (*place, start) = (start, start + *place);
    }
    for (fold, &stratum) in out.iter_mut().zip(strata) {
        *fold = cards[places[stratum as usize]];
        places[stratum as usize] += 1;
    }
    Ok(())
}
