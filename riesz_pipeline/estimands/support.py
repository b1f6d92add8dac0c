"""Whether the data can support a chain. Everything here runs before any fitting."""

from collections.abc import Iterator
from functools import reduce
from itertools import product as combinations

import numpy as np

from riesz_pipeline.arrays import Array, equal, is_constant
from riesz_pipeline.data.dataset import ROW, Dataset
from riesz_pipeline.data.formulas import Constant, Formula, Function, Point, fixed
from riesz_pipeline.data.source import Places
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.estimands.chain import Chain, PolicyRatio, Stage, Term
from riesz_pipeline.notes import note

# A jointly discrete treatment with more combinations than this is handled as a continuous one is.
MAX_COMBINATIONS = 64


def joint_levels(data: Dataset, columns: tuple[str, ...]) -> list[tuple[float, ...]] | None:
    levels = [data.levels(name) for name in columns]
    counts = [len(found) if found else np.inf for found in levels]
    if np.prod(counts) > (MAX_COMBINATIONS if len(columns) > 1 else 1e6):
        return None
    return list(combinations(*(found or () for found in levels)))


def reads_own_columns(term: Term) -> bool:
    return bool({*term.point.reads, *term.times.reads} & {*term.point.columns})


def lands_on_observed(point: Point, start: Dataset, data: Dataset) -> Array:
    """The rows in which `point`, applied to `start`, gives the values that `data` has."""
    moved = point.apply(start)
    return reduce(np.logical_and, [equal(moved[n], data[n]) for n in point.columns] or [np.True_])


class Checker:
    def __init__(self, data: Dataset, imputes: bool) -> None:
        self.data, self.imputes = data, imputes
        self.places = Places(positions=data[ROW].astype(int) if ROW in data.columns else None)
        self.checked: set[Stage] = set()
        self.followers: dict[Stage, Array] = {}

    def check(self, chain: Chain) -> None:
        following = np.ones(self.data.size, bool)
        for index, stage in enumerate(chain.stages):
            where = chain.stage_name(index)
            if stage not in self.checked:
                self._check_stage(stage, where)
                self.checked.add(stage)
            if chain.sequential and not (following := following & self._following(stage)).any():
                raise Refusal(
                    f"nobody follows the policy and stays observed through {where}, so the data says nothing "
                    "about it. Check the policy against "
                    f"{listed(stage.terms[0].point.columns) or 'the data'}."
                )
        rows = chain.stages[-1].rows if chain.stages else Constant(1.0)
        self._finite(chain.outcome, rows.holds(self.data), "the outcome")

    def _check_stage(self, stage: Stage, where: str) -> None:
        data, domain = self.data, stage.domain.holds(self.data)
        if not stage.rows.holds(data).any():
            raise Refusal(f"nobody is left to observe in {where}.")
        changed = {name for term in stage.terms for name in term.point.columns}
        for name in stage.given:
            if data.has_gaps(name) and (gaps := np.isnan(data[name]) & domain).any():
                if not self.imputes or name in changed:
                    raise Refusal(
                        f"column '{name}' is missing in {self.places.of(gaps)}. See missing.covariates."
                    )
                note("imputed", f"'{name}' is imputed, with an indicator, inside each training fold.")
        for extra in filter(None, (stage.plus, stage.regression, stage.representer)):
            self._finite(extra, domain, f"a formula of {where}")
        for term in stage.terms:
            times = self._finite(term.times, domain, f"the multiplier of {where}")
            if not (counted := domain & (times != 0)).any():
                raise Refusal(
                    f"no row counts in {where}: its group is empty, or its multiplier is always zero."
                )
            self._check_point(stage, term, counted, where)
        for factor in stage.factors or ():
            if isinstance(factor, PolicyRatio) and factor.known:
                self._check_probabilities(factor)

    def _finite(self, formula: Formula, rows: Array, what: str, like: str | None = None) -> Array:
        values = formula.evaluate(self.data, like)
        faulty = ~np.isfinite(values[:1] if is_constant(values) else values)
        if faulty.any() and (faulty := faulty & rows).any():
            columns = f" It reads {listed(formula.reads)}." if formula.reads else ""
            raise Refusal(f"{what} is missing or infinite in {self.places.of(faulty)}.{columns}")
        if isinstance(formula, Function):
            some = np.flatnonzero(rows)[1::3]
            if not np.allclose(formula.on_rows(self.data, some, like), values[some], rtol=1e-12, atol=0):
                raise Refusal(
                    f"{what} is a function that is random, or depends on other rows. It may be neither."
                )
        return values

    def _check_point(self, stage: Stage, term: Term, counted: Array, where: str) -> None:
        for name, formula in term.point.changes:
            self._finite(
                formula, stage.domain.holds(self.data), f"the new value of '{name}' in {where}", name
            )
        moved, rows = term.point.apply(self.data), stage.rows.holds(self.data)
        for name, formula in term.point.changes:
            new = moved[name][:1] if is_constant(moved[name]) else moved[name][counted]
            if self.data.levels(name) is None:
                self._check_dose(name, formula, counted, where)
                seen = self.data[name][rows]
                outside = (new < seen.min()) | (new > seen.max())
            else:
                seen_levels = [
                    level
                    for level in self.data.levels(name) or ()
                    if (rows & (self.data[name] == level)).any()
                ]
                outside = ~np.isin(new, seen_levels)
                if outside.all() or (
                    outside.any() and (name not in formula.reads or self.data.kind(name).labels)
                ):
                    kind, level = self.data.kind(name), new[outside][0]
                    raise Refusal(
                        f"{where} sets '{name}' to "
                        f"{kind.level(level) if level >= 0 or not kind.labels else 'a label'}, "
                        f"a level that nobody observed there has.{self.data.describe_levels(name)}"
                    )
            if outside.any():
                note(
                    "outside_range",
                    f"In {where}, '{name}' is moved outside its observed values for {outside.sum():,} of "
                    f"{len(outside):,} units. Their outcomes are extrapolated.",
                )
        if (
            not reads_own_columns(Term(term.point))
            and not (rows & lands_on_observed(term.point, self.data, self.data)).any()
        ):
            raise Refusal(
                f"nobody follows the policy in {where}: "
                f"no observed row has those values of {listed(term.point.columns)}."
            )

    def _check_dose(self, name: str, formula: Formula, counted: Array, where: str) -> None:
        """A continuous dose has to stay continuous, or no density ratio exists."""
        dose = self.data[name]
        before = formula.evaluate(self.data, name)
        nudge = 1e-6 * np.ptp(dose[counted])
        nudged = (
            formula.evaluate(self.data.replacing({name: dose + side * nudge}), name) for side in (1, -1)
        )
        piled = reduce(np.logical_and, (after == before for after in nudged)) & counted & (before != dose)
        if piled.sum() > 0.002 * counted.sum() and not self._is_count(name, formula, before[counted]):
            raise Refusal(
                f"'{name}' is continuous, and {where} sets it to a point for {piled.sum():,} units. "
                "Nobody follows such a policy, so it can't be estimated. "
                "Use a shift, with lower and upper if it needs bounds. "
                "If its values are levels, list it under columns.categorical."
            )

    def _is_count(self, name: str, formula: Formula, new: Array) -> bool:
        """Whether a rule maps a many-valued but discrete dose onto values that are often seen."""
        values, counts = np.unique(self.data[name], return_counts=True)
        return name in formula.reads and bool(np.isin(new, values[counts >= 10]).mean() > 0.99)

    def _following(self, stage: Stage) -> Array:
        """The rows that the policy could have produced, from any natural treatment."""
        if stage not in self.followers:
            data, (term,) = self.data, stage.terms
            starts: Iterator[Dataset] | list[Dataset] = [data]
            if reads_own_columns(term):
                levels = joint_levels(data, term.point.columns)
                starts = (fixed(term.point.columns, codes).apply(data) for codes in levels or ())
            reached = [(term.times.evaluate(s) != 0) & lands_on_observed(term.point, s, data) for s in starts]
            self.followers[stage] = stage.rows.holds(data) & (
                reduce(np.logical_or, reached) if reached else True
            )
        return self.followers[stage]

    def _check_probabilities(self, factor: PolicyRatio) -> None:
        (name,), rows = factor.term.point.columns, factor.rows.holds(self.data)
        chances = {code: self._finite(chance, rows, "propensity") for code, chance in factor.known}
        own = sum(np.where(self.data[name] == code, chance, 0) for code, chance in chances.items())
        negative = reduce(np.logical_or, [chance < 0 for chance in chances.values()])
        if (faulty := rows & (negative | (own <= 0) | (np.abs(sum(chances.values()) - 1) > 0.011))).any():
            raise Refusal(
                f"propensity must cover every level of '{name}', add up to 1, and be above 0 for the "
                f"level received. It does not in {self.places.of(faulty)}."
            )
