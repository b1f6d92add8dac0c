"""Which columns a study needs from its data, and which key asks for each."""

import re
from dataclasses import dataclass

from riesz_pipeline.errors import Problem
from riesz_pipeline.study.inputs import Contract
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.references import columns_maybe_read, columns_read
from riesz_pipeline.study.timeline import long_columns, repeated_columns, timeline

# mice names each unit in this column, in every copy.
MICE_ID = ".id"


@dataclass(frozen=True)
class Wanted:
    """`keys` maps each column that must be there to the key of the study that names it."""

    keys: dict[str, str]
    optional: list[str]
    # Columns that group rows, and those among them that are used for nothing else.
    designs: set[str]
    identifiers: set[str]
    contract_only: set[str]
    problems: list[Problem]

    @property
    def names(self) -> list[str]:
        """All the columns to read."""
        return [*self.keys, *self.optional]


def _roles(study: Study) -> list[tuple[str, str]]:
    if not study.long_format:
        derived = study.follow_up.outcome if study.follow_up else None
        return [(column.name, column.role) for column in timeline(study).columns() if column.name != derived]
    repeated = [(name, role) for role, names in long_columns(study.columns).items() for name in names]
    return [(name, "baseline") for name in study.columns.baseline] + repeated


def _read_elsewhere(study: Study) -> dict[str, str]:
    """In long data `L_2` is period 2 of the column `L`, so it is not asked of the file."""
    keys = columns_read(study)
    if study.two_phase:
        keys |= dict.fromkeys((study.two_phase.indicator, *study.two_phase.given), "two_phase")
    if not study.long_format:
        return keys
    repeated = repeated_columns(study.columns)
    return {name: key for name, key in keys.items() if re.sub(r"_\d+$", "", name) not in repeated}


def wanted_columns(study: Study) -> Wanted:
    """The columns to read for a study."""
    columns, contract = study.columns, study.contract if isinstance(study.contract, Contract) else Contract()
    keys: dict[str, str] = {}
    problems = []
    for name, role in _roles(study):
        if name in keys:
            problems.append(
                Problem(f"column '{name}' is listed twice, under {keys[name]} and columns.{role}.")
            )
        keys.setdefault(name, f"columns.{role}")
    for key, name in study.follow_up.columns().items() if study.follow_up else ():
        # The time of entry is known by then, and is often a covariate too.
        if name in keys and key != "entry":
            problems.append(
                Problem(f"column '{name}' is listed twice, under {keys[name]} and follow_up.{key}.")
            )
        keys.setdefault(name, f"follow_up.{key}")
    numeric = {
        "columns.weights": columns.weights,
        "columns.imputation": columns.imputation,
        "two_phase.probability": study.two_phase.probability if study.two_phase else None,
        "long.period": study.long.period if study.long else None,
    }
    keys = _read_elsewhere(study) | {name: key for key, name in numeric.items() if name} | keys
    grouping = {name: key for name, key in study.design_columns().items() if name != columns.weights}
    if study.long_format:
        grouping[study.long_format.id] = f"{study.long_key}.id"
    identifiers = {*grouping, *contract.unique, *columns.id} - {*keys, *contract.columns, *contract.dated}
    keys = grouping | keys
    unused = dict.fromkeys(columns.categorical, "columns.categorical")
    unused |= dict.fromkeys(columns.continuous, "columns.continuous")
    unused |= dict.fromkeys((*contract.columns, *contract.unique, *contract.dated), "contract")
    unused |= dict.fromkeys(columns.id, "columns.id")
    optional = [name for name in columns_maybe_read(study) if name not in keys]
    if columns.imputation and MICE_ID not in keys:
        optional.append(MICE_ID)
        identifiers.add(MICE_ID)
    # Imputed copies are matched by their ids, which must outlast the contract's check.
    kept = contract.unique if columns.imputation else ()
    contract_only = set(unused) - {*keys, *optional, *kept}
    return Wanted(unused | keys, optional, set(grouping) & identifiers, identifiers, contract_only, problems)
