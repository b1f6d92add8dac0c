"""Which of a study's alerts a run sets off."""

from collections.abc import Iterator, Mapping

from riesz_pipeline.errors import abridged
from riesz_pipeline.records import Published, Raised
from riesz_pipeline.results.changes import question
from riesz_pipeline.results.names import by_lasting_name, row_name
from riesz_pipeline.results.run import RunResults
from riesz_pipeline.study.coherence import MAIN
from riesz_pipeline.study.monitoring import Alert

_SIDES = {
    "estimate": {-1: "below", 0: "at", 1: "above"},
    "interval": {-1: "wholly below", 0: "around", 1: "wholly above"},
}


def raised(
    alerts: Mapping[str, Alert],
    results: RunResults,
    last: RunResults | None,
    answered: Mapping[str, RunResults],
) -> list[Raised]:
    """A record for each alert whose condition holds, however many rows meet it.

    `answered` has each scenario as it last was, which is before `last` if that run refused it.
    """
    earlier = by_lasting_name(
        row | {"scenario": name} for name, own in answered.items() for row in own.estimates
    )
    rows = by_lasting_name([*_lost(results, last), *results.estimates])
    found = {name: list(_reasons(alert, results, rows, earlier)) for name, alert in alerts.items()}
    return [
        Raised(name=name, kind=alerts[name].kind, message=" ".join(abridged(reasons)))
        for name, reasons in found.items()
        if reasons
    ]


def _lost(results: RunResults, last: RunResults | None) -> Iterator[Published]:
    """The last run's rows that are gone, though the study still asks for them."""
    if last is None:
        return
    now, scenarios = by_lasting_name(results.estimates), results.scenarios or {MAIN: results}
    before, is_unchanged = last.scenarios or {MAIN: last}, question(last) == question(results)
    for name, row in by_lasting_name(last.estimates).items():
        scenario = row.get("scenario", MAIN)
        if name in now or scenario not in scenarios:
            continue
        own, old = scenarios[scenario], before[scenario]
        if (
            is_unchanged
            or own is None
            or (old and "subgroup" in row and _asked(own, row) == _asked(old, row))
        ):
            yield row | {"estimate": None}


def _asked(results: RunResults, row: Published) -> tuple[Published | None, bool]:
    study = question(results)
    return study["estimands"].get(row["estimand"]), row["estimator"] in study["estimators"]


def _reasons(
    alert: Alert, results: RunResults, rows: Mapping[str, Published], earlier: Mapping[str, Published]
) -> Iterator[str]:
    if alert.kind in ("warning", "fails"):
        code = alert.warning or "scenario_refused"
        yield from (
            f"{each['where']}: {each['message']}" for each in results.warnings if each["code"] == code
        )
        return
    for name, row in rows.items():
        if alert.estimand not in (None, row["estimand"]):
            continue
        old = earlier.get(name)
        old = old if old and old["estimate"] is not None else None
        if row["estimate"] is None:
            reason = old and f"has no value now, and was {old['estimate']:.4g}"
        else:
            reason = _crossing(alert, row, old) if alert.kind == "crosses" else _movement(alert, row, old)
        if reason:
            yield f"'{row_name(row)}' {reason}."


def _crossing(alert: Alert, row: Published, old: Published | None) -> str | None:
    if old is None and alert.of == "estimate":
        return None
    # Before the first look, no value is excluded.
    side, before = _side(alert, row), _side(alert, old) if old else 0
    if side == before:
        return None
    where = f"{_SIDES[alert.of][side]} {alert.crosses:g}"
    was = f", and was {old['estimate']:.4g}" if old else ""
    if alert.of == "estimate":
        return f"is now {where}: it is {row['estimate']:.4g}{was}"
    limits = "confidence sequence" if "sequence_lower" in row else "interval"
    return f"now has its {limits} {where}: it is {row['estimate']:.4g}{was}"


def _side(alert: Alert, row: Published) -> int:
    """A limit that is null is infinite."""
    lower = upper = row["estimate"]
    if alert.of == "interval":
        limits = "sequence" if "sequence_lower" in row else "ci"
        lower, upper = row[f"{limits}_lower"], row[f"{limits}_upper"]
    return int(lower is not None and lower > alert.crosses) - int(upper is not None and upper < alert.crosses)


def _movement(alert: Alert, row: Published, old: Published | None) -> str | None:
    assert alert.moves is not None
    if old is None or abs(row["estimate"] - old["estimate"]) <= alert.moves * (old["std_error"] or 0):
        return None
    return (
        f"has moved from {old['estimate']:.4g} to {row['estimate']:.4g}, over {alert.moves:g} standard errors"
    )
