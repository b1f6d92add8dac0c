"""The study: its keys, loaded from a file or a dict and checked against each other."""

from pathlib import Path
from typing import Any, Self

from pydantic import model_validator

from riesz_pipeline.private_names import skipped_by_validation
from riesz_pipeline.study.coherence import check_coherence
from riesz_pipeline.study.fields import as_list, as_written
from riesz_pipeline.study.findings import validated
from riesz_pipeline.study.inputs import Contract

# Pickles of an earlier release look for `Targeting` here.
from riesz_pipeline.study.keys import StudyKeys, Targeting  # noqa: F401
from riesz_pipeline.study.sources import anchored, expanded
from riesz_pipeline.study.yaml_file import read_yaml


class Study(StudyKeys):
    """A study file's content. Build one with `Study(**keys)` or `Study.load(path)`.

    Examples:
        >>> Study(columns={"treatment": "A", "outcome": "Y"}, estimands={"effect": {"kind": "ate"}}).folds
        5
    """

    # Validation would otherwise call this, and so never end.
    @skipped_by_validation
    def __init__(self, /, **keys: Any) -> None:
        self.__setstate__(validated(type(self), keys, "a study").__getstate__())

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A study that was pickled by a release with other keys is validated afresh, as it was written."""
        super().__setstate__(state)
        if vars(self).keys() != type(self).model_fields.keys():
            super().__setstate__(validated(type(self), as_written(self), "a study").__getstate__())

    @classmethod
    def load(cls, study: "str | Path | dict[str, Any] | Study") -> "Study":
        """Reads a study from a file or a dict. Whatever is wrong with it is raised as one `Refusal`."""
        folder, raw = Path.cwd(), study
        if isinstance(study, str | Path):
            folder, raw = expanded(study).absolute().parent, read_yaml(expanded(study))
        loaded = raw if isinstance(raw, Study) else validated(Study, raw, "a study")
        contract = loaded.contract
        if isinstance(contract, Path):
            contract = validated(
                Contract, read_yaml(anchored(contract, folder)), "a contract", prefix="contract."
            )
        steps = [
            step.model_copy(
                update={"join": step.join.model_copy(update={"data": anchored(step.join.data, folder)})}
            )
            if step.join
            else step
            for step in loaded.prepare
        ]
        scenarios = {name: _anchored_keys(keys, folder) for name, keys in loaded.scenarios.items()}
        paths = {"data": anchored(loaded.data, folder), "contract": contract}
        return loaded.model_copy(update=paths | {"prepare": tuple(steps), "scenarios": scenarios})

    @model_validator(mode="before")
    @classmethod
    def _first_outcome(cls, keys: Any) -> Any:
        """With `outcomes` and no columns.outcome, the study as written is of the first."""
        if isinstance(keys, dict) and keys.get("outcomes") and isinstance(keys.get("columns"), dict):
            return keys | {"columns": {"outcome": as_list(keys["outcomes"])[0]} | keys["columns"]}
        return keys

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        check_coherence(self)
        return self


def _anchored_keys(keys: Any, folder: Path) -> Any:
    """A scenario as it is written, with its paths taken from `folder`. It is validated when it runs."""
    if isinstance(keys, list | tuple):
        return [_anchored_keys(step, folder) for step in keys]
    if not isinstance(keys, dict):
        return keys
    paths = {key: anchored(keys[key], folder) for key in ("data", "contract") if key in keys}
    return (
        keys | paths | {key: _anchored_keys(keys[key], folder) for key in ("prepare", "join") if key in keys}
    )
