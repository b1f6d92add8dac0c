"""Which estimands the report's opening tells in sentences."""

from riesz_pipeline.records import Published, is_function
from riesz_pipeline.reporting.scenario_view import ScenarioView

_MOST_ASKED, _MOST_WITH_PARTS, _MOST_ROWS = 8, 4, 5


def parts_of_functions(shown: ScenarioView) -> set[str]:
    """The estimands that some `function` reads."""
    return {name for about in filter(is_function, shown.estimands.values()) for name in about["parts"]}


def headlines(shown: ScenarioView) -> tuple[dict[str, list[Published]], list[str]]:
    """The rows to tell, by estimand, and the effects for which there is no room.

    What the study builds last is what it asks for, so that comes before its parts. Plain means are told only
    in a study that has no contrast.
    """
    abouts, last_rows = shown.estimands, shown.last_rows
    contrasts = {
        name for name, rows in last_rows.items() if any(shown.scale(row).null is not None for row in rows)
    }
    parts = {
        name for about in abouts.values() if not about.get("is_model") for name in about.get("parts") or ()
    }
    effects = [name for name in last_rows if name in contrasts or abouts[name].get("goes_by_name")]
    asked = [name for name in effects if name not in parts]
    others = [name for name in (effects if contrasts else last_rows) if name not in asked]
    told = asked[:_MOST_ASKED] + others[: max(_MOST_WITH_PARTS - len(asked), 0)]
    return {name: _few(last_rows[name]) for name in told}, [name for name in effects if name not in told]


def _few(rows: list[Published]) -> list[Published]:
    """An estimand with many rows has only its contrasts or its trend, or else none."""
    rows = rows if len(rows) <= _MOST_ROWS else [row for row in rows if "p_value" in row]
    return rows if len(rows) <= _MOST_ROWS else []
