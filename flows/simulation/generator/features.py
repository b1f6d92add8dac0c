"""The features that a generated study can have, and which of them one model can have together."""

from collections.abc import Iterable

from numpy.random import Generator

Features = frozenset[str]

OUTCOMES = ("continuous", "skewed", "binary", "rare events", "events by period", "timed")
# These ask for one number under a policy, which a contrast may compare with that under another.
SINGLE = ("set", "rule", "chance", "odds", "shift", "restricted_mean", "quantile", "average_quantile")
QUESTIONS = (
    *SINGLE,
    *("ate", "att", "atc", "ato", "shift_curve", "odds_curve", "dose_response", "arms"),
    *("learned_rule", "mediation", "custom", "msm", "projection"),
)
CONTRASTS = ("difference", "ratio", "odds_ratio", "function")
DESIGNS = (
    *("weights", "strata", "clusters", "blocks", "two phases", "imputation"),
    *("censoring", "delayed entry", "removed rows", "effect_in"),
)
OPTIONS = (*DESIGNS, "subgroups", "two periods", "sdr")
# These shape the data, and leave the study file as it is.
SHAPES = ("no effect", "small arm", "threshold", "rare code")
FEATURES = (*OUTCOMES, *QUESTIONS, *CONTRASTS, *OPTIONS, *SHAPES)

DOSES = frozenset({"shift", "shift_curve", "dose_response"})
_ONE_OF_EACH = (OUTCOMES, QUESTIONS, CONTRASTS)
# These pairs make no sense: some questions have their own contrast, and only a time has an entry.
_APART = [
    *((contrast, each) for contrast in CONTRASTS for each in QUESTIONS if each not in (*SINGLE, "arms")),
    *(("delayed entry", outcome) for outcome in OUTCOMES if outcome != "timed"),
    *(("small arm", each) for each in DOSES),
    ("function", "arms"),
]


def can_be_drawn(features: Iterable[str]) -> bool:
    """Whether one model can have all of these."""
    chosen = set(features)
    return all(len(chosen & set(slot)) <= 1 for slot in _ONE_OF_EACH) and not any(
        chosen.issuperset(pair) for pair in _APART
    )


def completed(features: Iterable[str]) -> Features:
    """These features with the plainest outcome and question that suit them, where they have none."""
    chosen = set(features)
    if not chosen & set(OUTCOMES):
        timed = chosen & {"delayed entry", "restricted_mean"}
        chosen.add("timed" if timed else "binary" if "odds_ratio" in chosen else "continuous")
    if not chosen & set(QUESTIONS):
        # Rare events are compared as ratios, whose intervals are the harder ones.
        if "rare events" in chosen and not chosen & set(CONTRASTS):
            chosen.add("ratio")
        chosen.add("set" if chosen & set(CONTRASTS) else "ate")
    return frozenset(chosen)


def at_random(random: Generator) -> Features:
    """An outcome, a question, perhaps a contrast, and about three further features."""
    while True:
        chosen = [str(random.choice(slot)) for slot in _ONE_OF_EACH]
        chosen += [each for each in (*OPTIONS, *SHAPES) if random.random() < 0.18]
        for features in (chosen, set(chosen) - set(CONTRASTS)):
            if can_be_drawn(features):
                return frozenset(features)


def in_order(features: Iterable[str]) -> list[str]:
    """The features as this file lists them."""
    return sorted(features, key=FEATURES.index)
