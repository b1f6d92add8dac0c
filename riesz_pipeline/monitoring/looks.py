"""The estimates of the history's runs. Each run hands them on, so that the next need not open them all."""

from riesz_pipeline.records import Look
from riesz_pipeline.results.changes import question
from riesz_pipeline.results.history import History
from riesz_pipeline.results.names import lasting_name, row_name
from riesz_pipeline.results.run import RunResults, record_of
from riesz_pipeline.values import digest_of

_MOST_RUNS, _MOST_ROWS = 400, 12
_NUMBERS = ("estimate", "ci_lower", "ci_upper", "sequence_lower", "sequence_upper")


def looks(history: History, last: RunResults | None, run: str, results: RunResults) -> list[Look]:
    """The runs, oldest first. The last is `results`, which are about to be kept as `run`."""
    known = {look["run"]: Look(**look) for look in record_of(last).get("looks", [])} if last else {}
    made = []
    for name in history.names()[1 - _MOST_RUNS :]:
        if name in known:
            made.append(known[name])
        elif own := history.results(name):
            made.append(_look(name, own))
    today = {lasting_name(name): name for name in map(row_name, results.estimates)}
    return [*(_renamed(look, today) for look in made), _look(run, results)]


def _renamed(look: Look, today: dict[str, str]) -> Look:
    rows = {today.get(lasting_name(name), name): numbers for name, numbers in look.rows.items()}
    return look.model_copy(update={"rows": rows})


def _look(run: str, results: RunResults) -> Look:
    # Where not all rows fit, each estimand's last comes first: that of a risk is at its last horizon.
    last_of_each = {(row["estimand"], row.get("scenario")): row for row in results.estimates}
    rows = {row_name(row): row for row in [*last_of_each.values(), *results.estimates]}
    numbers = {
        name: [row[key] and float(f"{row[key]:.6g}") for key in _NUMBERS if key in row]
        for name, row in list(rows.items())[:_MOST_ROWS]
    }
    return Look(run=run, study=digest_of(question(results))[:8], rows=numbers)
