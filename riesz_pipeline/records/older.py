"""Describes the estimands of results that were stored without their scales, going by their kinds.

These are the kinds that such results can have, so the tables never grow.
"""

from riesz_pipeline.errors import listed
from riesz_pipeline.records.axes import scale_key
from riesz_pipeline.records.base import Published
from riesz_pipeline.records.wording import Wording
from riesz_pipeline.study.expression import names_in

_RATIOS = ("ratio", "odds_ratio")
_MODELS, _BY_NAME = ("projection", "msm"), ("function", "custom")
_DIFFERENCES = ("ate", "att", "atc", "ato", "mediation", "difference")
_TITLES = {"shift": "Shift", "dose": "Dose", "odds": "Multiplier of the odds of treatment"}


def described(record: Published) -> dict[str, Published]:
    """The record's `estimands`, with all the fields of `Described`."""
    return {
        name: about if "scales" in about else about | _filled(name, record)
        for name, about in record["estimands"].items()
    }


def _filled(name: str, record: Published) -> Published:
    about, spec = record["estimands"][name], record["provenance"]["study"]["estimands"][name]
    kind, rows = about["kind"], [row for row in record["estimates"] if row["estimand"] == name]
    treatment = record["diagnostics"].get("wording", {}).get("treatment")
    own_arm = {"att": 0, "atc": 1}.get(kind) if "arms" in about else None
    among = "in the overlap population" * (kind == "ato")
    titles = {
        axis: f"{title} of {treatment}" if treatment and axis != "odds" else title
        for axis, title in _TITLES.items()
    }
    parts = names_in(spec["expression"]) if kind == "function" else spec.get("of")
    return {
        "parts": None if kind == "projection" else parts,
        "axes": [
            {"name": axis, "title": title, "logarithmic": axis == "odds"} for axis, title in titles.items()
        ],
        "scales": {scale_key(row): _scale(name, row, record) for row in rows},
        "among": among if own_arm is None else f"with {treatment} = {about['arms'][own_arm]}",
        "is_model": kind in _MODELS,
        "goes_by_name": kind in _BY_NAME,
        "declares_stages": kind == "custom",
        "question": f"how much of it passes through {_mediators(record)}" if kind == "mediation" else "",
    }


def _mediators(record: Published) -> str:
    wording = Wording.model_validate(record["diagnostics"].get("wording", {}))
    return listed(wording.labels(record["provenance"]["study"]["columns"]["mediators"]), 6)


def _scale(name: str, row: Published, record: Published) -> Published:
    kind, term = record["estimands"][name]["kind"], row.get("term")
    is_difference = kind in _DIFFERENCES or term in ("difference", "trend", "against all", "against none")
    null = 1 if kind in _RATIOS or term in _RATIOS else 0 if is_difference else None
    label = row.get("measure") or {None: "estimate", 0: "difference", 1: term or kind}[null]
    if kind in _MODELS:
        label = f"Fit along {term}" if "at" in row else "Intercept" if term == "intercept" else "Coefficient"
        return {"label": label, "null": 0 if "p_value" in row else None, "dimension": ""}
    if kind in ("difference", "ratio"):
        parts = record["provenance"]["study"]["estimands"][name]["of"]
        first, *others = {
            each.get("measure", "") for each in record["estimates"] if each["estimand"] in parts
        }
        label = f"{'' if others else first} {kind}".strip()
    named = {"trend": "slope per unit of shift", "share treated": "share treated"}.get(str(term))
    label = named or (
        "value" if kind in _BY_NAME else "odds ratio" if "odds_ratio" in (kind, term) else label
    )
    return {
        "label": label.capitalize(),
        "null": 0 if term == "trend" else null,
        "dimension": _dimension(name, term, record),
    }


def _dimension(name: str, term: object, record: Published) -> str:
    spec = record["provenance"]["study"]["estimands"][name]
    if spec["kind"] in (*_MODELS, *_BY_NAME, *_RATIOS) or term in _RATIOS:
        return ""
    if spec["kind"] == "difference":
        first, second = (_dimension(part, term, record) for part in spec["of"])
        return first if first == second else ""
    return "share" if term == "share treated" else "time" if spec["kind"] == "restricted_mean" else "outcome"
