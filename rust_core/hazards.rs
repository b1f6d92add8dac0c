//! A risk or a restricted mean from hazards on exact times, with its martingale residual.
//!
//! Let V(t) be the mean of what is still to come for a unit that is event-free after time t. With a
//! `reward` of 1 for the event of interest, it is (F(τ) − F(t)) / S(t). With no reward, and the time that
//! passes as `gains`, it is ∫ S(u) du / S(t) from t to τ. Going back in time,
//!
//! ```text
//! V(t−) = gain(t) + λ_1(t) · reward + (1 − λ_1(t) − λ_2(t)) · V(t)
//! residual = Σ_t 1(at risk at t) / K(t) · [(reward − V(t)) (dN_1 − λ_1) − V(t) (dN_2 − λ_2)]
//! ```
//!
//! K(t) is the chance of being under observation at t if event-free: G(t−), unless entry is delayed.

use crate::error::{Error, Result, require, require_finite};
use crate::parallel;
use std::ops::Range;

/// Units that move through time together, so that each step is a few vector instructions.
const UNITS: usize = 32;
/// Units that a thread takes at a time.
const BATCH: usize = 32 * UNITS;
/// A unit that was seen to stay had some chance of staying, whatever a model says.
const MOST_CENSORED: f64 = 0.9999;

type Lanes = [f64; UNITS];

/// λ(t | unit) = baseline(t) · relative(interval(t), unit).
pub struct Hazard<'a> {
    pub baseline: &'a [f64],
    pub interval: &'a [i64],
    pub relative: Vec<&'a [f64]>,
}

impl Hazard<'_> {
    fn check(&self, times: usize, units: usize) -> Result<()> {
        let fits = self.baseline.len() == times && self.interval.len() == times;
        require(fits && self.relative.iter().all(|r| r.len() == units), Error::Length("a hazard's arrays"))?;
        let known = self.interval.iter().all(|&k| (0..self.relative.len() as i64).contains(&k));
        require(known, Error::Invalid("a time is in no interval of its hazard"))?;
        require_finite(self.baseline, "hazards")?;
        self.relative.iter().try_for_each(|column| require_finite(column, "hazards"))
    }

    fn block(&self, units: &Range<usize>) -> Block<'_> {
        Block { hazard: self, relative: self.relative.iter().map(|column| lanes(column, units)).collect() }
    }
}

/// A hazard for one block of units.
struct Block<'a> {
    hazard: &'a Hazard<'a>,
    relative: Vec<Lanes>,
}

impl Block<'_> {
    #[inline(always)]
    fn at(&self, t: usize) -> (f64, &Lanes) {
        (self.hazard.baseline[t], &self.relative[self.hazard.interval[t] as usize])
    }
}

/// What is estimated. `gains` has one entry for the stretch before each time, and one for after the last.
pub struct Measure<'a> {
    pub event: Hazard<'a>,
    pub competing: Hazard<'a>,
    pub reward: f64,
    pub gains: &'a [f64],
}

/// What was seen. Times are positions: a unit is at risk from `start` to just before `stop`.
pub struct Observed<'a> {
    pub start: &'a [f64],
    pub stop: &'a [f64],
    /// 1 for the event, 2 for a competing one, and 0 for neither, at the unit's last time.
    pub cause: &'a [f64],
    pub censoring: Hazard<'a>,
    pub entry: Option<Hazard<'a>>,
    /// The most that each unit's 1 / K may be.
    pub cap: &'a [f64],
}

fn lanes(values: &[f64], units: &Range<usize>) -> Lanes {
    let mut block = [0.0; UNITS];
    block[..units.len()].copy_from_slice(&values[units.clone()]);
    block
}

/// With a length that it can see, the compiler unrolls these loops and then fails to vectorise them.
#[inline(always)]
fn each_unit() -> Range<usize> {
    0..std::hint::black_box(UNITS).min(UNITS)
}

// `f64::min` and `f64::max` handle NaN, which costs several instructions.
#[inline(always)]
fn least(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

#[inline(always)]
fn most(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// The two causes' hazards, held to a sum of at most 1.
#[inline(always)]
fn held(event: f64, competing: f64) -> (f64, f64) {
    let event = least(event, 1.0);
    (event, least(competing, 1.0 - event))
}

/// Multiplies each cause's odds against no event by u(ε · bracket), where u(x) is 1 + x above zero and
/// 1 / (1 − x) below. Like the exponential, u is positive, unbounded and has slope 1 at zero.
#[inline(always)]
fn fluctuated(event: f64, competing: f64, event_step: f64, competing_step: f64) -> (f64, f64) {
    let (event_up, event_down) = (1.0 + most(event_step, 0.0), 1.0 + most(-event_step, 0.0));
    let (competing_up, competing_down) = (1.0 + most(competing_step, 0.0), 1.0 + most(-competing_step, 0.0));
    let neither = (1.0 - event - competing) * event_down * competing_down;
    let event = event * event_up * competing_down;
    let competing = competing * competing_up * event_down;
    let scale = 1.0 / (event + competing + neither);
    (event * scale, competing * scale)
}

/// Returns V before the first time. At each time, from the last, `visit` sees V(t) and the moved hazards.
#[inline(always)]
fn backwards<const MOVED: bool>(
    measure: &Measure,
    units: &Range<usize>,
    epsilon: f64,
    mut visit: impl FnMut(usize, &Lanes, &Lanes, &Lanes),
) -> Lanes {
    let (event, competing) = (measure.event.block(units), measure.competing.block(units));
    let (times, reward) = (measure.gains.len() - 1, measure.reward);
    let mut ahead = [measure.gains[times]; UNITS];
    let (mut first, mut second) = ([0.0; UNITS], [0.0; UNITS]);
    for t in (0..times).rev() {
        let ((base_1, relative_1), (base_2, relative_2)) = (event.at(t), competing.at(t));
        for i in each_unit() {
            let (a, b) = held(base_1 * relative_1[i], base_2 * relative_2[i]);
            (first[i], second[i]) = if MOVED {
                fluctuated(a, b, epsilon * (reward - ahead[i]), -epsilon * ahead[i])
            } else {
                (a, b)
            };
        }
        visit(t, &ahead, &first, &second);
        let gain = measure.gains[t];
        for i in each_unit() {
            ahead[i] = gain + first[i] * reward + (1.0 - first[i] - second[i]) * ahead[i];
        }
    }
    ahead
}

#[inline(always)]
fn walk(
    measure: &Measure,
    units: &Range<usize>,
    epsilon: f64,
    visit: impl FnMut(usize, &Lanes, &Lanes, &Lanes),
) -> Lanes {
    if epsilon == 0.0 {
        backwards::<false>(measure, units, epsilon, visit)
    } else {
        backwards::<true>(measure, units, epsilon, visit)
    }
}

/// Fills `chances` with K(t) = K(t − 1) · (1 − λ_censoring(t − 1)) + P(enters at t) / S(t − 1).
#[inline(always)]
fn observation_chances(measure: &Measure, seen: &Observed, units: &Range<usize>, chances: &mut [Lanes]) {
    let censoring = seen.censoring.block(units);
    let (event, competing) = (measure.event.block(units), measure.competing.block(units));
    let entry = seen.entry.as_ref().map(|entry| entry.block(units));
    let mut chance = [if entry.is_some() { 0.0 } else { 1.0 }; UNITS];
    let (mut waiting, mut survival) = ([1.0; UNITS], [1.0; UNITS]);
    for (t, out) in chances.iter_mut().enumerate() {
        if let Some(entry) = &entry {
            let (base, relative) = entry.at(t);
            let ((base_1, relative_1), (base_2, relative_2)) = (event.at(t), competing.at(t));
            for i in each_unit() {
                let entering = waiting[i] * least(base * relative[i], 1.0);
                waiting[i] -= entering;
                chance[i] += entering / most(survival[i], 1e-12);
                let (a, b) = held(base_1 * relative_1[i], base_2 * relative_2[i]);
                survival[i] *= 1.0 - a - b;
            }
        }
        let (base, relative) = censoring.at(t);
        for i in each_unit() {
            out[i] = chance[i];
            chance[i] *= 1.0 - least(base * relative[i], MOST_CENSORED);
        }
    }
}

vectorised! {
    fn values_of_batch(measure: &Measure, batch: Range<usize>, epsilon: f64, out: &mut [f64]) {
        for (units, out) in parallel::split(batch, UNITS).zip(out.chunks_mut(UNITS)) {
            out.copy_from_slice(&walk(measure, &units, epsilon, |_, _, _, _| ())[..units.len()]);
        }
    }
}

vectorised! {
    fn residuals_of_batch(measure: &Measure, seen: &Observed, batch: Range<usize>, epsilon: f64, out: &mut [f64]) {
        let times = measure.gains.len() - 1;
        let mut chances = vec![[0.0; UNITS]; times];
        for (units, out) in parallel::split(batch, UNITS).zip(out.chunks_mut(UNITS)) {
            let [start, stop, cause, cap] = [seen.start, seen.stop, seen.cause, seen.cap].map(|v| lanes(v, &units));
            // Units that come in the order of their exits leave most times with nobody at risk, or leaving.
            let first_exit = stop[..units.len()].iter().fold(f64::INFINITY, |a, &b| least(a, b));
            let last_exit = (stop.iter().fold(0.0, |a, &b| most(a, b)) as usize).min(times);
            observation_chances(measure, seen, &units, &mut chances[..last_exit]);
            let (mut residual, mut weight, reward) = ([0.0; UNITS], [0.0; UNITS], measure.reward);
            walk(measure, &units, epsilon, #[inline(always)] |t, ahead, first, second| {
                if t >= last_exit {
                    return;
                }
                let (now, chance) = (t as f64, &chances[t]);
                for i in each_unit() {
                    let inverse = least(1.0 / chance[i], cap[i]);
                    weight[i] = if (start[i] <= now) & (now < stop[i]) { inverse } else { 0.0 };
                }
                for i in each_unit() {
                    residual[i] -= weight[i] * ((reward - ahead[i]) * first[i] - ahead[i] * second[i]);
                }
                if now + 1.0 >= first_exit {
                    for i in each_unit().filter(|&i| stop[i] == now + 1.0 && cause[i] > 0.0) {
                        residual[i] += weight[i] * (if cause[i] == 1.0 { reward } else { 0.0 } - ahead[i]);
                    }
                }
            });
            out.copy_from_slice(&residual[..units.len()]);
        }
    }
}

vectorised! {
    fn least_chances_of_batch(measure: &Measure, seen: &Observed, batch: Range<usize>, ever: &mut [f64], at_risk: &mut [f64]) {
        let mut chances = vec![[0.0; UNITS]; measure.gains.len() - 1];
        for units in parallel::split(batch.clone(), UNITS) {
            observation_chances(measure, seen, &units, &mut chances);
            let (start, stop) = (lanes(seen.start, &units), lanes(seen.stop, &units));
            let (mut lowest, mut lowest_at_risk) = ([1.0; UNITS], [1.0; UNITS]);
            for (t, chance) in chances.iter().enumerate() {
                let now = t as f64;
                for i in each_unit() {
                    let (chance, inside) = (chance[i], (start[i] <= now) & (now < stop[i]));
                    lowest[i] = least(lowest[i], if chance > 0.0 { chance } else { 1.0 });
                    lowest_at_risk[i] = least(lowest_at_risk[i], if inside { chance } else { 1.0 });
                }
            }
            let place = units.start - batch.start..units.end - batch.start;
            ever[place.clone()].copy_from_slice(&lowest[..units.len()]);
            at_risk[place].copy_from_slice(&lowest_at_risk[..units.len()]);
        }
    }
}

impl Observed<'_> {
    fn check(&self, times: usize, units: usize) -> Result<()> {
        self.censoring.check(times, units)?;
        self.entry.iter().try_for_each(|entry| entry.check(times, units))?;
        let arrays = [self.start, self.stop, self.cause, self.cap];
        require(arrays.iter().all(|array| array.len() == units), Error::Length("the units' arrays"))
    }
}

fn batches(out: &mut [f64]) -> impl Iterator<Item = (Range<usize>, &mut [f64])> {
    parallel::split(0..out.len(), BATCH).zip(out.chunks_mut(BATCH))
}

impl Measure<'_> {
    fn check(&self, units: usize, epsilon: f64) -> Result<usize> {
        require(!self.gains.is_empty(), Error::Length("the gains and the times"))?;
        require_finite(self.gains, "the gains")?;
        require_finite(&[self.reward, epsilon], "the reward and epsilon")?;
        let times = self.gains.len() - 1;
        self.event.check(times, units)?;
        self.competing.check(times, units)?;
        Ok(times)
    }
}

/// Each unit's risk or restricted mean, with the hazards fluctuated by `epsilon`.
pub fn values(measure: &Measure, epsilon: f64, out: &mut [f64]) -> Result<()> {
    measure.check(out.len(), epsilon)?;
    parallel::map(batches(out).collect(), |(batch, part)| values_of_batch(measure, batch, epsilon, part));
    Ok(())
}

/// Each unit's residual, with the hazards fluctuated by `epsilon`. K stays as it was fitted.
pub fn residuals(measure: &Measure, seen: &Observed, epsilon: f64, out: &mut [f64]) -> Result<()> {
    seen.check(measure.check(out.len(), epsilon)?, out.len())?;
    parallel::map(batches(out).collect(), |(batch, part)| {
        residuals_of_batch(measure, seen, batch, epsilon, part)
    });
    Ok(())
}

/// Each unit's least K(t): `ever`, once it could have entered, and while it is `at_risk`.
pub fn least_chances(
    measure: &Measure,
    seen: &Observed,
    ever: &mut [f64],
    at_risk: &mut [f64],
) -> Result<()> {
    seen.check(measure.check(ever.len(), 0.0)?, at_risk.len())?;
    require(ever.len() == at_risk.len(), Error::Length("the results"))?;
    parallel::map(batches(ever).zip(at_risk.chunks_mut(BATCH)).collect(), |((batch, ever), at_risk)| {
        least_chances_of_batch(measure, seen, batch, ever, at_risk)
    });
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hazard(baseline: &'static [f64]) -> Hazard<'static> {
        Hazard { baseline, interval: &[0, 0], relative: vec![&[1.0, 2.0]] }
    }

    fn measure(reward: f64, gains: &'static [f64]) -> Measure<'static> {
        Measure { event: hazard(&[0.1, 0.2]), competing: hazard(&[0.1, 0.0]), reward, gains }
    }

    #[test]
    fn risks_and_restricted_means_by_hand() {
        let mut out = [0.0; 2];
        values(&measure(1.0, &[0.0; 3]), 0.0, &mut out).unwrap();
        assert!((out[0] - (0.1 + 0.8 * 0.2)).abs() < 1e-15 && (out[1] - (0.2 + 0.6 * 0.4)).abs() < 1e-15);
        values(&measure(0.0, &[1.0, 2.0, 3.0]), 0.0, &mut out).unwrap();
        assert!((out[0] - (1.0 + 0.8 * 2.0 + 0.64 * 3.0)).abs() < 1e-14);
    }

    #[test]
    fn a_fluctuation_can_reach_any_risk() {
        let mut out = [0.0; 2];
        for (epsilon, risk) in [(-1e9, 0.0), (1e9, 1.0)] {
            values(&measure(1.0, &[0.0; 3]), epsilon, &mut out).unwrap();
            assert!((out[0] - risk).abs() < 1e-3);
        }
    }

    #[test]
    fn mismatched_arrays_are_declined() {
        assert!(values(&measure(1.0, &[0.0; 4]), 0.0, &mut [0.0; 2]).is_err());
        assert!(values(&measure(1.0, &[0.0; 3]), 0.0, &mut [0.0; 3]).is_err());
    }
}
