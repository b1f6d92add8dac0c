"""What a study needs to know of any estimand. Each kind declares its own keys, in `estimands/kinds/`."""

from collections.abc import Iterable
from functools import reduce
from importlib import import_module
from operator import or_
from typing import Annotated, Any, ClassVar

from pydantic import Field, GetPydanticSchema

from riesz_pipeline.study.fields import Section
from riesz_pipeline.study.policies import Policy, reads

# The kinds are plug-ins, so a study can list them without knowing how any is built.
_BUILT_IN = "riesz_pipeline.estimands.kinds"
ADDED_KINDS: list[type["EstimandKeys"]] = []


class EstimandKeys(Section):
    """One entry of a study's `estimands`, as far as it can be understood without the data."""

    kind: str

    # Whether it says which covariates it reads, so that it has no unadjusted form.
    names_covariates: ClassVar[bool] = False
    # Whether it can be asked of a time and a status, in place of an outcome column.
    takes_follow_up: ClassVar[bool] = True

    @property
    def by_columns(self) -> tuple[str, ...]:
        """The columns whose levels make its subgroups."""
        by = getattr(self, "by", None)
        return (by,) if isinstance(by, str) else by or ()

    @property
    def parts(self) -> tuple[str, ...] | None:
        """The other estimands that it is made of, or None if it stands alone."""
        return None

    @property
    def own_stages(self) -> list[tuple[str, ...]] | None:
        """Each stage's columns if the study declares them, or None if they follow from the timeline."""
        return None

    @property
    def assumes_zero_and_one(self) -> bool:
        """Whether it compares a treatment of 1 with 0 and names neither."""
        return False

    def columns(self) -> list[str]:
        """The columns that it reads, beyond those with a role."""
        policy = getattr(self, "policy", None)
        read = (
            reads(policy.rule, policy.chance, policy.lower, policy.upper)
            if isinstance(policy, Policy)
            else []
        )
        return [*read, *self.by_columns]

    def possible_columns(self) -> list[str]:
        """Names that are columns if the data has them, and otherwise labels."""
        return []

    def chains(self) -> list[str]:
        """A name for each chain that it needs, by which a study that is too large is refused at once."""
        return []

    def conflicts(self, study: Any) -> Iterable[str]:
        """A sentence for each other key of the study that it does not go with."""
        return ()


def _of_any_kind(_: Any, handler: Any) -> Any:
    kinds = [*import_module(_BUILT_IN).KINDS, *ADDED_KINDS]
    return handler.generate_schema(Annotated[reduce(or_, kinds), Field(discriminator="kind")])


AnyEstimand = Annotated[EstimandKeys, GetPydanticSchema(_of_any_kind)]

# Pickles of an earlier release name these here. They only hold keys, for `Study.__setstate__` to validate.
Arms = Contrast = Custom = DoseResponse = Effect = FunctionOf = LearnedRule = Mean = Mediation = Section
OddsCurve = Projection = Quantile = RestrictedMean = ShiftCurve = Spline = Stage = Section
StructuralModel = Term = Section
