"""Tests of no variation: between an estimand's subgroups, and along the features of a working model."""

from collections.abc import Iterator, Sequence

from riesz_pipeline.inference.joint import joint_test
from riesz_pipeline.inference.result_rows import Result
from riesz_pipeline.notes import collecting
from riesz_pipeline.records import JointTest, axes_of
from riesz_pipeline.results.estimates import Estimates


def joint_tests(estimators: Sequence[Estimates], rows: Sequence[Result]) -> list[JointTest]:
    """Every estimand's joint tests. `rows` are all the study's rows."""
    tests = []
    # The study's own rows have already given any warning that these would.
    with collecting():
        for estimates in estimators:
            for name in estimates.plan.study.estimands:
                own = [r for r in rows if (r.row.estimand, r.row.estimator) == (name, estimates.estimator)]
                if estimates.plan.estimands[name].is_model:
                    tests += [_test(estimates, slopes, across="term") for slopes in _slopes(own)]
                for shown, tested in estimates.between_subgroups(name):
                    test = _test(estimates, tested, across="subgroup")
                    tests.append(test.model_copy(update={"contrasts": [result.row for result in shown]}))
    return tests


def _slopes(rows: list[Result]) -> Iterator[list[Result]]:
    """The slopes of each fit. There is a fit for each subgroup and horizon."""
    fits: dict[tuple[object, ...], list[Result]] = {}
    for result in rows:
        row = result.row
        if row.term != "intercept" and row.at is None:
            fits.setdefault((row.subgroup, row.period, row.time), []).append(result)
    yield from fits.values()


def _test(estimates: Estimates, rows: list[Result], *, across: str) -> JointTest:
    first, wald = rows[0].row.published(), joint_test(estimates.inferences[0].design, rows)
    fields = {key: first[key] for key in ("estimand", "estimator")}
    fields |= {
        "across": across,
        "within": {key: first[key] for key in axes_of(first) if key != across},
    }
    fields |= wald._asdict() if wald else {"statistic": None, "df": len(rows), "p_value": None}
    return JointTest.model_validate(fields)
