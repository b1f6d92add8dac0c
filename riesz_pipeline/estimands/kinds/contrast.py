"""The difference, ratio or odds ratio of two other estimands, row by row."""

from dataclasses import replace
from typing import Literal

from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.estimand import Built, Estimand, EstimandKind, combination, matched
from riesz_pipeline.estimands.means import check_outcome_scale
from riesz_pipeline.estimands.rows import Fields, compare
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.study.fields import Name

_LINKS = {"difference": "less", "ratio": "over", "odds_ratio": "as an odds ratio against"}


class Contrast(EstimandKind):
    """Compares two other estimands, row by row."""

    kind: Literal["difference", "ratio", "odds_ratio"]
    of: tuple[Name, Name]

    @property
    def parts(self) -> tuple[str, ...]:
        return self.of

    def build(self, setting: Setting, built: Built) -> Estimand:
        self._check_scale(setting, built)
        first, second = (built[name].labels.get("measure", "") for name in self.of)
        label = f"{first} {self.kind}".strip() if first == second and self.kind != "odds_ratio" else self.kind
        rows = [
            replace(compare(self.kind, fields, a, b), label=label)
            for fields, (a, b) in matched(self.of, built)
        ]
        # A contrast of times could be taken for one of risks, so its rows say what it is.
        labels: Fields = {"measure": label} if first == second == "restricted mean" else {}
        return replace(combination(self._words(setting, built), rows, self.of, built), labels=labels)

    def _check_scale(self, setting: Setting, built: Built) -> None:
        """Refuses the odds of what is no probability, and warns of a ratio of codes such as 1 and 2."""
        for name in self.of:
            # A user's own estimand may be anything. Inference checks that its estimate lies between 0 and 1.
            if self.kind == "odds_ratio" and not (built[name].in_outcome_range or built[name].goes_by_name):
                kind = setting.study.estimands[name].kind
                raise Refusal(f"an odds ratio needs two probabilities, and '{name}' is of kind {kind}.")
        if any(built[name].in_outcome_range for name in self.of):
            check_outcome_scale(setting, self.kind)

    def _words(self, setting: Setting, built: Built) -> str:
        """Two estimands that differ only in their policy are spelt out. Others go by their names."""
        first, second = (setting.study.estimands[name].model_dump(exclude={"policy"}) for name in self.of)
        if first == second and len(strategies := built[self.of[1]].strategies) == 1:
            return (
                f"{built[self.of[0]].words.removesuffix('.')}, {_LINKS[self.kind]} that if {strategies[0]}."
            )
        if self.kind == "difference":
            return f"The difference, {self.of[0]} less {self.of[1]}."
        return f"The {self.kind.replace('_', ' ')} of {self.of[0]} to {self.of[1]}."
