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
const UNITS: usize = 64;
/// Units that a thread takes at a time.
const BATCH: usize = 16 * UNITS;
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
fn fluctuated<const COMPETES: bool>(event: f64, competing: f64, steps: (f64, f64)) -> (f64, f64) {
    let up_and_down = |step: f64| (1.0 + most(step, 0.0), 1.0 + most(-step, 0.0));
    let (event_up, event_down) = up_and_down(steps.0);
    if !COMPETES {
        return (event * event_up / (event * event_up + (1.0 - event) * event_down), 0.0);
    }
    let (competing_up, competing_down) = up_and_down(steps.1);
    let neither = (1.0 - event - competing) * event_down * competing_down;
    let event = event * event_up * competing_down;
    let competing = competing * competing_up * event_down;
    let scale = 1.0 / (event + competing + neither);
    (event * scale, competing * scale)
}

/// V(t) for a block of units, on its way back from the horizon.
///
/// It is compiled apart for ε = 0, and for no competing event, which each save about half of the arithmetic.
struct Walk<'a, const MOVED: bool, const COMPETES: bool> {
    measure: &'a Measure<'a>,
    event: Block<'a>,
    competing: Block<'a>,
    epsilon: f64,
    ahead: Lanes,
}

impl<'a, const MOVED: bool, const COMPETES: bool> Walk<'a, MOVED, COMPETES> {
    fn new(measure: &'a Measure, units: &Range<usize>, epsilon: f64) -> Self {
        let (event, competing) = (measure.event.block(units), measure.competing.block(units));
        Walk { measure, event, competing, epsilon, ahead: [measure.gains[measure.times()]; UNITS] }
    }

    /// From V(t) to V(t−). `visit` sees each unit's Σ_j H_j(t) λ_j(t), with the moved hazards.
    #[inline(always)]
    fn step(&mut self, t: usize, mut visit: impl FnMut(usize, f64)) {
        let ((base_1, relative_1), (base_2, relative_2)) = (self.event.at(t), self.competing.at(t));
        let (reward, gain, epsilon) = (self.measure.reward, self.measure.gains[t], self.epsilon);
        for i in each_unit() {
            let ahead = self.ahead[i];
            let (mut first, mut second) = held(base_1 * relative_1[i], base_2 * relative_2[i]);
            if MOVED {
                let steps = (epsilon * (reward - ahead), -epsilon * ahead);
                (first, second) = fluctuated::<COMPETES>(first, second, steps);
            }
            let expected = (reward - ahead) * first - if COMPETES { ahead * second } else { 0.0 };
            visit(i, expected);
            self.ahead[i] = ahead + gain + expected;
        }
    }
}

/// Calls the version of a function that suits ε and the measure.
macro_rules! specialised {
    ($function:ident($measure:ident, $epsilon:ident, $($argument:expr),*)) => {
        match ($epsilon != 0.0, $measure.competing.baseline.iter().any(|&hazard| hazard != 0.0)) {
            (false, false) => $function::<false, false>($measure, $epsilon, $($argument),*),
            (false, true) => $function::<false, true>($measure, $epsilon, $($argument),*),
            (true, false) => $function::<true, false>($measure, $epsilon, $($argument),*),
            (true, true) => $function::<true, true>($measure, $epsilon, $($argument),*),
        }
    };
}

/// Shows `visit` each K(t) = K(t − 1) · (1 − λ_censoring(t − 1)) + P(enters at t) / S(t − 1), before `end`.
/// Returns what censoring leaves of the last.
#[inline(always)]
fn observation_chances(
    measure: &Measure,
    seen: &Observed,
    units: &Range<usize>,
    end: usize,
    mut visit: impl FnMut(usize, &Lanes),
) -> Lanes {
    let censoring = seen.censoring.block(units);
    let (event, competing) = (measure.event.block(units), measure.competing.block(units));
    let entry = seen.entry.as_ref().map(|entry| entry.block(units));
    let mut chance = [if entry.is_some() { 0.0 } else { 1.0 }; UNITS];
    let (mut waiting, mut survival) = ([1.0; UNITS], [1.0; UNITS]);
    for t in 0..end {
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
        visit(t, &chance);
        let (base, relative) = censoring.at(t);
        for i in each_unit() {
            chance[i] *= 1.0 - least(base * relative[i], MOST_CENSORED);
        }
    }
    chance
}

/// 1 / K(t) for a block of units, on its way back in time.
struct Inverses<'a> {
    censoring: Block<'a>,
    current: Lanes,
    /// K at every time, if it is needed. Otherwise 1 / K(t) is (1 − λ_censoring(t)) / K(t + 1).
    stored: Vec<Lanes>,
}

impl<'a> Inverses<'a> {
    #[inline(always)]
    fn new(measure: &Measure, seen: &'a Observed, units: &Range<usize>, end: usize) -> Self {
        let (last, mut stored) = (observation_chances(measure, seen, units, end, |_, _| ()), Vec::new());
        // There is no way back from an entry, or from a chance that has underflowed.
        if seen.entry.is_some() || last.iter().any(|&chance| chance < 1e-250) {
            observation_chances(measure, seen, units, end, |_, chance| stored.push(*chance));
        }
        Inverses { censoring: seen.censoring.block(units), current: last.map(f64::recip), stored }
    }

    /// Takes each time in turn, from the one before `end`.
    #[inline(always)]
    fn back_to(&mut self, t: usize) -> &Lanes {
        let (base, relative) = self.censoring.at(t);
        match self.stored.get(t) {
            Some(chance) => each_unit().for_each(|i| self.current[i] = 1.0 / chance[i]),
            None => {
                each_unit().for_each(|i| self.current[i] *= 1.0 - least(base * relative[i], MOST_CENSORED))
            }
        }
        &self.current
    }
}

/// The times that are some unit's last at risk. Units that come in the order of their exits have few.
fn exits(stops: &[f64], times: usize) -> Range<usize> {
    let (first, last) =
        stops.iter().fold((f64::INFINITY, 0.0), |(a, b), &stop| (least(a, stop), most(b, stop)));
    (first as usize).saturating_sub(1).min(times)..(last as usize).min(times)
}

#[inline(always)]
fn values_with<const MOVED: bool, const COMPETES: bool>(
    measure: &Measure,
    epsilon: f64,
    batch: Range<usize>,
    out: &mut [f64],
) {
    for (units, out) in parallel::split(batch, UNITS).zip(out.chunks_mut(UNITS)) {
        let mut walk = Walk::<MOVED, COMPETES>::new(measure, &units, epsilon);
        for t in (0..measure.times()).rev() {
            walk.step(t, |_, _| ());
        }
        out.copy_from_slice(&walk.ahead[..units.len()]);
    }
}

#[inline(always)]
fn residuals_with<const MOVED: bool, const COMPETES: bool>(
    measure: &Measure,
    epsilon: f64,
    seen: &Observed,
    batch: Range<usize>,
    out: &mut [f64],
) {
    for (units, out) in parallel::split(batch, UNITS).zip(out.chunks_mut(UNITS)) {
        let [start, stop, cause, cap] =
            [seen.start, seen.stop, seen.cause, seen.cap].map(|v| lanes(v, &units));
        let exits = exits(&stop[..units.len()], measure.times());
        let mut inverses = Inverses::new(measure, seen, &units, exits.end);
        let (mut walk, mut residual) = (Walk::<MOVED, COMPETES>::new(measure, &units, epsilon), [0.0; UNITS]);
        for t in (exits.end..measure.times()).rev() {
            walk.step(t, |_, _| ());
        }
        for t in (0..exits.end).rev() {
            let (now, inverse) = (t as f64, inverses.back_to(t));
            let weight = |i: usize| {
                let inverse = least(inverse[i], cap[i]);
                if (start[i] <= now) & (now < stop[i]) { inverse } else { 0.0 }
            };
            if t >= exits.start {
                for i in each_unit().filter(|&i| stop[i] == now + 1.0 && cause[i] > 0.0) {
                    residual[i] +=
                        weight(i) * (if cause[i] == 1.0 { measure.reward } else { 0.0 } - walk.ahead[i]);
                }
            }
            walk.step(t, |i, expected| residual[i] -= weight(i) * expected);
        }
        out.copy_from_slice(&residual[..units.len()]);
    }
}

vectorised! {
    fn values_of_batch(measure: &Measure, batch: Range<usize>, epsilon: f64, out: &mut [f64]) {
        specialised!(values_with(measure, epsilon, batch, out));
    }
}

vectorised! {
    fn residuals_of_batch(measure: &Measure, seen: &Observed, batch: Range<usize>, epsilon: f64, out: &mut [f64]) {
        specialised!(residuals_with(measure, epsilon, seen, batch, out));
    }
}

vectorised! {
    fn least_chances_of_batch(measure: &Measure, seen: &Observed, batch: Range<usize>, ever: &mut [f64], at_risk: &mut [f64]) {
        let (times, enters) = (measure.times(), seen.entry.is_some());
        for units in parallel::split(batch.clone(), UNITS) {
            let (start, stop) = (lanes(seen.start, &units), lanes(seen.stop, &units));
            let exits = exits(&stop[..units.len()], times);
            let (mut lowest, mut lowest_at_risk) = ([1.0; UNITS], [1.0; UNITS]);
            observation_chances(measure, seen, &units, times, #[inline(always)] |t, chance| {
                // Unless entry is delayed K only falls, so it is least at the exit and at the horizon.
                if !(enters || exits.contains(&t) || t + 1 == times) {
                    return;
                }
                let now = t as f64;
                for i in each_unit() {
                    let (chance, inside) = (chance[i], (start[i] <= now) & (now < stop[i]));
                    lowest[i] = least(lowest[i], if enters && chance <= 0.0 { 1.0 } else { most(chance, f64::MIN_POSITIVE) });
                    lowest_at_risk[i] = least(lowest_at_risk[i], if inside { chance } else { 1.0 });
                }
            });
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
    fn times(&self) -> usize {
        self.gains.len() - 1
    }

    fn check(&self, units: usize, epsilon: f64) -> Result<usize> {
        require(!self.gains.is_empty(), Error::Length("the gains and the times"))?;
        require_finite(self.gains, "the gains")?;
        require_finite(&[self.reward, epsilon], "the reward and epsilon")?;
        let times = self.times();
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
