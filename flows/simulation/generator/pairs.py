"""Which features the product takes together, and a short list of studies that has every such pair."""

import re
from collections.abc import Iterator
from functools import cache
from itertools import combinations, product
from pathlib import Path

import numpy as np

from flows.simulation.generator.case import Case
from flows.simulation.generator.features import (
    DESIGNS,
    FEATURES,
    OUTCOMES,
    QUESTIONS,
    SHAPES,
    Features,
    can_be_drawn,
    completed,
)
from flows.simulation.generator.sampling_checks import LARGE
from riesz_pipeline import Refusal, check

# How a refusal names a feature, where that is not by the feature's own name.
_WORDS = {
    "binary": "values",
    "rare events": "values|events",
    "events by period": "event|periods?",
    "timed": "follow_up",
    "blocks": "randomisation",
    "two phases": "two_phase",
    "delayed entry": "entry|enters?",
    "subgroups": "by|subgroup",
    "two periods": "periods?",
    "sdr": "sdr_tmle|sdr_one_step",
    "odds_ratio": "odds.ratio",
    "restricted_mean": "restricted.mean",
    "average_quantile": "average_quantile|quantiles?",
    "quantile": "quantiles?",
    "learned_rule": "learned.rule",
    "small arm": "units? follows?|follows? the policy",
}
_SEEDS = range(6)

PAGE = Path(__file__).parents[3] / "docs" / "combinations.md"
_INTRODUCTION = """# What works with what

Any two of these features work together, unless this table says otherwise. A study that combines two that
don't is refused, with a message that names the cause. [Generated studies](validation.md#generated-studies)
test each pair, and `python -m flows.simulation.generator --table` writes this page from them.

The contrasts, from `difference` to `function`, are tested on a mean, a restricted mean or a quantile.
Delayed entry needs follow-up times.

| Feature | Is refused with |
|:--|:--|
"""
_IN_THE_MANUAL = {
    "continuous": "a continuous outcome",
    "binary": "a binary outcome",
    "events by period": "events by period",
    "timed": "`follow_up`",
    **{policy: f"a `{policy}` policy" for policy in ("set", "rule", "chance", "shift")},
    "odds": "an `odds` policy",
    "clusters": "`cluster`",
    "blocks": "`randomisation`",
    "two phases": "`two_phase`",
    "censoring": "censoring",
    "delayed entry": "delayed entry",
    "removed rows": "`missing: drop`",
    "effect_in": "`effect_in: sample`",
    "subgroups": "`by`",
    "two periods": "a treatment in several periods",
    "sdr": "the `sdr` estimators",
}


def names_a_feature(case: Case, refusal: Refusal) -> bool:
    """Whether a refusal says which of the study's features is the trouble."""
    # An estimand's name is the generator's own word, and so is no explanation.
    text = re.sub(r"estimands\.\w+:", "", str(refusal))
    return any(
        re.search(rf"\b({_WORDS.get(each, each)})\b", text) for each in case.features - {"set", "continuous"}
    )


@cache
def refusal_of(seed: int, features: Features, size: int | None = None) -> Refusal | None:
    """What `riesz check` says against the study, if anything."""
    case = Case(seed, features)
    try:
        check(case.study(), case.data(size))
    except Refusal as refusal:
        return refusal
    return None


def refusal_when_large(case: Case) -> Refusal | None:
    """An arm that begins to enter late gets only a warning, until the sample is large enough to be sure."""
    return refusal_of(case.seed, case.features, LARGE) if "delayed entry" in case.features else None


def _with_stand_ins(cases: list[Case]) -> list[Case]:
    """Adds another study of the same features for each that only a large sample shows to have no answer."""
    stand_ins = []
    for case in cases:
        if refusal_of(case.seed, case.features) is None and refusal_when_large(case):
            later = (Case(case.seed + k, case.features) for k in range(1, 40))
            stand_ins.append(
                next(c for c in later if not (refusal_of(c.seed, c.features) or refusal_when_large(c)))
            )
    return cases + stand_ins


def accepted_with(pair: Features) -> Features | None:
    """The plainest whole study that has these features and is accepted, or None if all are refused."""
    plainest = completed(pair)
    # A pair isn't refused just because its plainest study is, so other outcomes and questions are tried too.
    outcomes = pair & set(OUTCOMES) or ["continuous", "binary", "timed"]
    questions = pair & set(QUESTIONS) or ["set"]
    for features in (plainest, *(pair | {*rest} for rest in product(outcomes, questions))):
        seeds = _SEEDS if "delayed entry" in features else _SEEDS[:1]
        if can_be_drawn(features) and any(refusal_of(seed, features) is None for seed in seeds):
            return features
    return None


def all_pairs() -> Iterator[Features]:
    """Every two features that one model can have."""
    return (frozenset(pair) for pair in combinations(FEATURES, 2) if can_be_drawn(pair))


def cover(seed: int) -> list[Case]:
    """Studies among which every accepted pair is in one that is accepted, and every other pair is alone."""
    random = np.random.default_rng(seed)
    plainest = {pair: accepted_with(pair) for pair in all_pairs()}
    cases = [Case(0, pair) for pair, found in plainest.items() if found is None]
    left = dict.fromkeys(pair for pair, found in plainest.items() if found)
    while left:
        pair = list(left)[random.integers(len(left))]
        features = _grown(pair, set(left), plainest, random)
        for attempt in range(40):
            # A study may be refused for three features together, or for its data. Then the pair gets its own.
            case = Case(int(random.integers(10**6)), features if attempt < 3 else plainest[pair])
            if refusal_of(case.seed, case.features) is None:
                break
            cases += [case] * (attempt == 0)
        cases.append(case)
        left = {each: None for each in left if not each <= case.features}
    return _with_stand_ins(cases)


def alone(seed: int) -> list[Case]:
    """The plainest study of each accepted pair that has a design or subgroups in it.

    Those change the variance. In a study with many features, their noise can hide one that is wrong.
    """
    random, cases = np.random.default_rng([seed, 1]), []
    plainest = (accepted_with(pair) for pair in all_pairs() if pair & {*DESIGNS, "subgroups"})
    for features in dict.fromkeys(filter(None, plainest)):
        drawn = (Case(int(number), features) for number in random.integers(10**6, size=40))
        cases.append(next(case for case in drawn if refusal_of(case.seed, features) is None))
    return _with_stand_ins(cases)


def _grown(
    pair: Features,
    left: set[Features],
    plainest: dict[Features, Features | None],
    random: np.random.Generator,
) -> Features:
    """Adds whichever feature brings the most uncovered pairs, up to seven, of which two may thin the data."""
    chosen = set(pair)
    while True:
        is_whole = completed(chosen) == chosen
        wanted = (
            FEATURES
            if is_whole
            else [each for slot in (OUTCOMES, QUESTIONS) if not chosen & set(slot) for each in slot]
        )
        gains = {
            new: sum(frozenset({new, old}) in left for old in chosen) + random.random()
            for new in wanted
            if all(plainest.get(frozenset({new, old})) for old in chosen)
            and Case.thinning(chosen | {new}) <= 2
        }
        best = max(gains, key=gains.__getitem__, default=None)
        if best is None or (is_whole and (gains[best] < 1 or len(chosen) >= 7)):
            return frozenset(chosen)
        chosen.add(best)


def page() -> str:
    """The manual's page of what works with what."""
    shown = [each for each in FEATURES if each not in (*SHAPES, "skewed", "rare events")]
    lines = []
    for feature in shown:
        pairs = {other: frozenset({feature, other}) for other in shown if other != feature}
        refused = [other for other, pair in pairs.items() if can_be_drawn(pair) and not accepted_with(pair)]
        cells = [", ".join(map(_written, names)) for names in ([feature], refused)]
        lines.append(f"| {' | '.join(cells)} |\n")
    return _INTRODUCTION + "".join(lines)


def _written(feature: str) -> str:
    return _IN_THE_MANUAL.get(feature, f"`{feature}`")
