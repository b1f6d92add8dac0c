"""Whether the data can support a chain. Everything here runs before any fitting."""

from collections.abc import Collection
from functools import reduce

import numpy as np

from riesz_pipeline.arrays import Array, both, count, is_constant, nonzero
from riesz_pipeline.cells.source import Places
from riesz_pipeline.dataset.dataset import ROW, Dataset
from riesz_pipeline.dataset.formulas import EVERYONE, DrawnDose, Formula, Function
from riesz_pipeline.errors import Problem, Refusal, listed
from riesz_pipeline.estimands.chain import Chain, OfPropensity, PolicyRatio, Stage, Term
from riesz_pipeline.estimands.doses import check_dose
from riesz_pipeline.estimands.reachable_rows import lands_on_observed, reached_by, reads_own_columns, support
from riesz_pipeline.notes import warn
from riesz_pipeline.values import remembered

_FIRST_ROWS = 2000


class Checker:
    """Refuses a chain that the data says nothing about. A unit with no survey weight says nothing.

    `imputed` are the columns whose gaps the fits may fill.
    """

    def __init__(self, data: Dataset, imputed: Collection[str]) -> None:
        self.data, self.imputed = data, imputed
        self.places = Places(positions=data[ROW].astype(int) if ROW in data.columns else None)
        self.checked: set[Stage] = set()
        self.stratified: set[Stage] = set()
        weightless = count(data.counted) < data.size
        self.of_weight = " Rows of weight zero don't count." if weightless else ""

    def check(self, chain: Chain) -> None:
        """Checks each stage once, and that someone follows the whole chain."""
        following = np.ones(self.data.size, bool)
        for index, stage in enumerate(chain.stages):
            where = chain.stage_name(index)
            if stage not in self.checked:
                self._check_stage(stage, where)
                self.checked.add(stage)
            if chain.sequential:
                following = following & self._following(stage)
                self._check_followers(following, stage, where)
        if chain.stages and not chain.sequential:
            last = chain.stages[-1]
            reached = support(chain.stages, self.data)
            following = both(self._counted(last.rows), reached)
            # A declaration may cancel its own last stage, and then needs nobody.
            if reached.any():
                self._check_followers(following, last, chain.stage_name(len(chain.stages) - 1))
        if chain.stages and following.any():
            self._check_clusters(following)
        rows = chain.stages[-1].rows if chain.stages else EVERYONE
        self._finite(chain.outcome, rows.holds(self.data), "the outcome")

    def _counted(self, rows: Formula) -> Array:
        return both(rows.holds(self.data), self.data.counted)

    def _check_followers(self, following: Array, stage: Stage, where: str) -> None:
        if not following.any():
            columns = dict.fromkeys(name for term in stage.terms for name in term.point.columns)
            raise Refusal(
                f"nobody follows the policy and stays observed through {where}, so the data says nothing "
                f"about it. Check the policy against {listed(columns) or 'the data'}.{self.of_weight}"
            )

    def check_strata(self, chain: Chain) -> None:
        """Warns of a level of a covariate in which nobody follows the policy.

        A learner that smooths over the levels, or a representer that is learned directly, would not show it.
        """
        data, previous = self.data, np.ones(self.data.size, bool)
        # Later stages of other chains see columns that an earlier stage has set.
        for index, stage in enumerate(chain.stages if chain.sequential else chain.stages[:1]):
            reached = self._following(stage) if chain.sequential else support((stage,), data)
            following = both(previous & reached, self._counted(stage.rows))
            # A coefficient that reads the propensity is zero where nobody follows the policy.
            if stage not in self.stratified and not any(term.fitted_multiplier for term in stage.terms):
                self.stratified.add(stage)
                counts = (nonzero(stage.coefficient(term).evaluate(data)) for term in stage.terms)
                target = both(both(previous, reduce(np.logical_or, counts)), self._counted(stage.domain))
                changed = {name for term in stage.terms for name in term.point.columns}
                # The first followers nearly always show every level, and then the rest need no look.
                first = np.flatnonzero(following[:_FIRST_ROWS])
                for name in stage.given if target.any() else ():
                    levels = () if name in changed else data.levels(name) or ()
                    if levels and not np.isin(levels, data[name][first]).all():
                        self._check_stratum(name, target, following, chain.stage_name(index))
            previous = following

    def _check_stratum(self, name: str, target: Array, following: Array, where: str) -> None:
        levels = self.data.levels(name) or ()
        places = (np.searchsorted(levels, self.data[name].compress(rows)) for rows in (target, following))
        wanted, seen = (np.bincount(place, minlength=len(levels) + 1)[:-1] for place in places)
        lacking = np.where(seen == 0, wanted, 0) / target.sum()
        # Seven followers are expected there, so finding none is no chance. A cluster may be treated as one.
        clusters = self.data.clusters
        followers = following.sum() if clusters is None else len(np.unique(clusters[following]))
        if lacking.max() > max(0.01, 7 / max(1, followers)):
            shown = self.data.kind(name).level(levels[lacking.argmax()])
            warn("poor_overlap", "stratum", stage=where, name=name, level=shown, share=lacking.max())

    def _check_clusters(self, following: Array) -> None:
        """Residuals add up to zero over the followers, so within one cluster they show no variance."""
        clusters = self.data.clusters
        if clusters is not None and np.ptp(clusters[following]) == 0:
            raise Refusal(
                "all the units that follow the policy, in an arm or subgroup, are in one cluster, and a "
                "variance needs two. If the clusters are the subgroups, leave out columns.cluster."
            )

    def _check_stage(self, stage: Stage, where: str) -> None:
        domain = stage.domain.holds(self.data)
        if not count(self._counted(stage.rows)):
            raise Refusal(f"nobody is left to observe in {where}.{self.of_weight}")
        self._check_gaps(stage, domain)
        for extra in filter(None, (stage.plus, stage.regression, stage.representer)):
            self._finite(extra, domain, f"a formula of {where}")
        for term in stage.terms:
            coefficient = self._finite(term.multiplier, domain, f"the multiplier of {where}")
            counted = both(self._counted(stage.domain), nonzero(coefficient))
            if not count(counted):
                raise Refusal(
                    f"no row counts in {where}: its group is empty, or its multiplier is always zero."
                    f"{self.of_weight}"
                )
            self._check_point(stage, term, counted, where)
        for factor in stage.factors or ():
            ratio = factor.treating if isinstance(factor, OfPropensity) else factor
            if isinstance(ratio, PolicyRatio) and ratio.known_propensities:
                self._check_probabilities(ratio)

    def _check_gaps(self, stage: Stage, domain: Array) -> None:
        changed = {name for term in stage.terms for name in term.point.columns}
        for name in filter(self.data.has_gaps, stage.given):
            gaps = np.isnan(self.data[name]) & domain
            if not gaps.any():
                continue
            if name not in self.imputed or name in changed:
                raise Refusal(
                    f"column '{name}' is missing in {self.places.of(gaps)}. See missing.covariates."
                )
            warn("imputed", name=name)

    def _finite(self, formula: Formula, rows: Array, what: str, like: str | None = None) -> Array:
        """The formula's values, which must be finite on `rows` and depend on each row alone."""
        values = formula.evaluate(self.data, like)
        faulty = ~np.isfinite(values[:1] if is_constant(values) else values)
        if faulty.any() and (faulty & rows).any():
            columns = f" It reads {listed(formula.reads)}." if formula.reads else ""
            raise Refusal(f"{what} is missing or infinite in {self.places.of(faulty & rows)}.{columns}")
        if isinstance(formula, Function):
            some = np.flatnonzero(rows)[1::3]
            if not np.allclose(formula.on_rows(self.data, some, like), values[some], rtol=1e-12, atol=0):
                raise Refusal(
                    f"{what} is a function that is random, or depends on other rows. It may be neither."
                )
        return values

    def _check_point(self, stage: Stage, term: Term, counted: Array, where: str) -> None:
        data, seen = self.data, self._counted(stage.rows)
        for name, formula in term.point.changes:
            self._finite(formula, stage.domain.holds(data), f"the new value of '{name}' in {where}", name)
        moved = term.point.apply(data)
        for name, formula in term.point.changes:
            new = moved[name][:1] if is_constant(moved[name]) else moved[name][counted]
            if isinstance(formula, DrawnDose):
                beyond = formula.low < data[name][seen].min() or formula.high > data[name][seen].max()
                outside = np.full(int(counted.sum()), beyond)
            elif data.levels(name) is None:
                check_dose(data, name, formula, counted, seen, where)
                outside = (new < data[name][seen].min()) | (new > data[name][seen].max())
            else:
                outside = self._check_levels(name, formula, new, seen, where)
            if outside.any():
                warn("outside_range", stage=where, name=name, count=outside.sum(), units=len(outside))
        assigns = not reads_own_columns(Term(term.point))
        if assigns and not both(seen, lands_on_observed(term.point, data, data)).any():
            raise Refusal(
                f"nobody follows the policy in {where}: no observed row has those values of "
                f"{listed(term.point.columns)}.{self.of_weight}"
            )

    def _check_levels(self, name: str, policy: Formula, new: Array, seen: Array, where: str) -> Array:
        """Returns which new values nobody has. Only a change to a natural dose may give some."""
        data, kind = self.data, self.data.kind(name)
        levels = [level for level in data.levels(name) or () if both(seen, data[name] == level).any()]
        outside = ~np.isin(new, levels)
        if not outside.any():
            return outside
        if outside.all() or name not in policy.reads or kind.labels:
            level = new[outside][0]
            shown = "a label" if kind.labels and level < 0 else kind.level(level)
            # A value that the policy works out from the data may be a cell.
            named, cells = ("a value", f"{shown}, against ") if policy.reads else (shown, "")
            text = (
                f"{where} sets '{name}' to {named}, a level that nobody observed there has.{self.of_weight}"
            )
            raise Refusal(Problem(text, cells + data.describe_levels(name)))
        between = outside & (new > levels[0]) & (new < levels[-1])
        if between.any():
            warn("unsupported_policy", stage=where, share=between.mean(), name=name)
        return outside

    @remembered
    def _following(self, stage: Stage) -> Array:
        """The rows that the policy could have produced, from any natural treatment."""
        reached = [reached_by(term, set(self.data.columns), self.data) for term in stage.terms]
        return both(self._counted(stage.rows), reduce(np.logical_or, reached))

    def _check_probabilities(self, factor: PolicyRatio) -> None:
        (name,) = {name for term in factor.terms for name in term.point.columns}
        rows = factor.rows.holds(self.data)
        chances = {
            code: self._finite(chance, rows, "propensity") for code, chance in factor.known_propensities
        }
        received = sum(np.where(self.data[name] == code, chance, 0) for code, chance in chances.items())
        negative = reduce(np.logical_or, [chance < 0 for chance in chances.values()])
        # Thirds written as 0.33 are near enough.
        incomplete = np.abs(sum(chances.values()) - 1) > 0.011
        faulty = rows & (negative | (received <= 0) | incomplete)
        if faulty.any():
            raise Refusal(
                f"propensity must cover every level of '{name}', add up to 1, and be above 0 for the "
                f"level received. It does not in {self.places.of(faulty)}."
            )
