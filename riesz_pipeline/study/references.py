"""What a study's parts refer to: other estimands, and columns."""

from graphlib import CycleError, TopologicalSorter

from riesz_pipeline.errors import Refusal, did_you_mean
from riesz_pipeline.study.keys import StudyKeys
from riesz_pipeline.study.policies import reads


def derived_order(study: StudyKeys) -> list[str]:
    """The estimands that are made of others, each after those that it is made of."""
    parts = {name: spec.parts for name, spec in study.estimands.items() if spec.parts is not None}
    for name, needed in parts.items():
        if not needed:
            raise Refusal(f"estimands.{name}: the expression names no estimand.")
        for part in needed:
            if part not in study.estimands:
                hint = did_you_mean(part, study.estimands)
                raise Refusal(f"estimands.{name}: there is no estimand '{part}'.{hint}")
    try:
        return [name for name in TopologicalSorter(parts).static_order() if name in parts]
    except CycleError as error:
        raise Refusal(f"estimands: these are defined by each other: {' -> '.join(error.args[1])}.") from None


def columns_read(study: StudyKeys) -> dict[str, str]:
    """Columns that estimands and settings read, each with the first key that names it."""
    named = [(f"estimands.{name}", estimand.columns()) for name, estimand in study.estimands.items()]
    named.append(("propensity", reads(study.propensity)))
    return {column: key for key, columns in reversed(named) for column in columns}


def columns_maybe_read(study: StudyKeys) -> list[str]:
    """Names that are columns only if the data has them."""
    return [name for estimand in study.estimands.values() for name in estimand.possible_columns()]


def declares_stages(study: StudyKeys) -> bool:
    """Whether some estimand has stages of its own, to which the timeline can add none."""
    return any(spec.own_stages is not None for spec in study.estimands.values())
