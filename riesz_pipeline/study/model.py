"""The study: what to estimate, from which columns, and how."""

from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    FiniteFloat,
    StrictBool,
    StrictInt,
    model_validator,
)

from riesz_pipeline.errors import Refusal, did_you_mean
from riesz_pipeline.study.estimands import AnyEstimand, Combination, Custom, Projection, parts_of
from riesz_pipeline.study.expression import names_in
from riesz_pipeline.study.fields import (
    ExpressionText,
    Level,
    Name,
    Names,
    Number,
    PeriodNumbers,
    Section,
    as_list,
)
from riesz_pipeline.study.findings import validated
from riesz_pipeline.study.follow_up import FollowUp
from riesz_pipeline.study.inputs import Adjust, Columns, Contract, Long, Missing, Randomisation, TwoPhase
from riesz_pipeline.study.learners import Learners
from riesz_pipeline.study.policies import reads
from riesz_pipeline.study.reading import Read
from riesz_pipeline.study.sensitivity import Sensitivity
from riesz_pipeline.study.yaml_file import read_yaml

Estimator = Literal["tmle", "one_step", "sdr_tmle", "sdr_one_step", "unadjusted"]
Poolable = Literal["treatment", "censoring"]
Probability = Annotated[FiniteFloat, Field(ge=0, le=1)]
Propensity = Number | ExpressionText | dict[Level, Number | ExpressionText]


class Targeting(Section):
    """TMLE's fluctuation."""

    link: Literal["logit", "identity"] = "logit"
    form: Literal["weight", "covariate"] = "weight"


class Study(Section):
    """A study file's content. Build one with `Study(**keys)` or `Study.load(path)`.

    Example:
        >>> Study(columns={"treatment": "A", "outcome": "Y"}, estimands={"effect": {"kind": "ate"}}).folds
        5
    """

    format_version: Literal[1] = 1
    data: Path | None = None
    """Relative to the study file."""
    read: Read = Field(default_factory=Read)
    long: Long | None = None
    contract: Contract | Path | None = None
    missing: Missing = Field(default_factory=Missing)
    columns: Columns
    follow_up: FollowUp | None = None
    """A time and a status, in place of columns.outcome."""
    censoring: Literal["before_mediators", "after_mediators"] | None = None
    """Where censoring falls within a period. Left out, after them in a study of one period."""
    two_phase: TwoPhase | None = None
    randomisation: Randomisation | None = None
    lone_clusters: Literal["refuse", "centre", "certainty"] = "refuse"
    """What to do about a survey stratum with one cluster."""
    estimands: dict[Name, AnyEstimand] = Field(min_length=1, max_length=1000)
    families: dict[Name, Annotated[Names, Field(min_length=1)]] = Field(default_factory=dict)
    """Sets of estimands whose rows get simultaneous intervals and adjusted p-values."""
    effect_in: Literal["population", "sample"] = "population"
    """`sample` leaves out the variance from whose covariates were sampled."""
    sensitivity: Sensitivity | None = None
    """Bounds on each estimate under unmeasured confounding."""
    trim: tuple[Probability, Probability] | None = None
    """Keeps only the units whose propensity of the first treatment lies in this range."""
    row_table: StrictBool | Literal["auto"] = "auto"
    """Whether to keep each unit's fits and weights. `auto` does, up to ten million cells."""
    estimators: Annotated[
        tuple[Estimator, ...],
        Field(min_length=1),
        BeforeValidator(as_list, json_schema_input_type=Estimator | list[Estimator]),
        AfterValidator(lambda names: tuple(dict.fromkeys(names))),
    ] = ("tmle",)
    learners: Learners = Field(default_factory=Learners)
    adjust: Adjust | None = None
    """Separate covariates for the outcome, treatment and censoring fits."""
    representers: Literal["ratio", "direct"] = "ratio"
    propensity: Propensity | tuple[Propensity | None, ...] | None = None
    """Known treatment probabilities: that of level 1, or one for each level. A list has one a period."""
    history: Annotated[StrictInt, Field(ge=0)] | None = None
    """How many earlier periods each fit sees, beside the baseline. Left out, all of them."""
    horizons: PeriodNumbers | None = None
    """For an event outcome in wide or long data, the periods whose risks are estimated. Left out, all."""
    pool: Annotated[
        tuple[Poolable, ...], BeforeValidator(as_list, json_schema_input_type=Poolable | list[Poolable])
    ] = ()
    """The models that are fitted once, on all periods together."""
    targeting: Targeting = Field(default_factory=Targeting)
    max_weight: Annotated[FiniteFloat, Field(gt=0)] | Literal["auto"] | None = "auto"
    """The cap on a representer's size, or null for none. `auto` widens intervals under poor overlap."""
    folds: Annotated[StrictInt, Field(ge=1, le=1000)] | Annotated[str, Field(min_length=1)] = 5
    """1 is no cross-fitting. A name is a column that assigns the folds."""
    repeats: Annotated[StrictInt, Field(ge=1, le=1000)] = 1
    confidence: Annotated[float, Field(ge=0.5, lt=1)] = 0.95
    seed: Annotated[StrictInt, Field(ge=0, lt=2**63)] = 1

    def __init__(self, /, **keys: Any) -> None:
        self.__setstate__(validated(type(self), keys, "a study").__getstate__())

    # Without this mark pydantic would call `__init__` from its own validation, and so never end.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @classmethod
    def load(cls, study: "str | Path | dict[str, Any] | Study") -> "Study":
        """Reads a study from a file or a dict. Whatever is wrong with it is raised as one `Refusal`."""
        folder, raw = Path.cwd(), study
        if isinstance(study, str | Path):
            folder, raw = Path(study).absolute().parent, read_yaml(Path(study))
        loaded = raw if isinstance(raw, Study) else validated(Study, raw, "a study")
        contract = loaded.contract
        if isinstance(contract, Path):
            contract = validated(Contract, read_yaml(folder / contract), "a contract", prefix="contract.")
        return loaded.model_copy(update={"data": loaded.data and folder / loaded.data, "contract": contract})

    @property
    def long_format(self) -> Long | None:
        """How a person's several rows are laid out: by `long`, or as start-stop rows."""
        spec = self.follow_up
        if spec and spec.id and spec.start:
            return Long(id=spec.id, period=spec.start, outcome="event", treatment=spec.treatment)
        return self.long

    @property
    def long_key(self) -> str:
        """The section that declares `long_format`, for messages."""
        return "follow_up" if self.follow_up else "long"

    def id_columns(self) -> list[str]:
        """The columns that say whose a row is."""
        person = self.long_format.id if self.long_format else None
        named = [*self.columns.id, person, self.columns.cluster, *getattr(self.contract, "unique", ())]
        return [name for name in dict.fromkeys(named) if name]

    def design_columns(self) -> dict[str, str]:
        """The columns that say how units were sampled, randomised and dealt to folds, with their keys."""
        named = [
            (self.columns.weights, "columns.weights"),
            (self.columns.cluster, "columns.cluster"),
            (self.columns.strata, "columns.strata"),
            (self.folds if isinstance(self.folds, str) else None, "folds"),
            *(
                (name, "randomisation.strata")
                for name in (self.randomisation.strata if self.randomisation else ())
            ),
        ]
        return {name: key for name, key in named if name}

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        derived_order(self)
        _check_outcome(self)
        _check_pool(self)
        _check_inference(self)
        _check_trim(self)
        _check_weights(self)
        if self.propensity is not None and self.representers == "direct":
            raise Refusal("propensity gives known probabilities, which `representers: direct` would not use.")
        if self.repeats > 1 and self.folds == 1:
            raise Refusal("repeats needs cross-fitting, and folds is 1.")
        if self.repeats > 1 and isinstance(self.folds, str):
            raise Refusal("repeats draws new folds, and folds names a fixed column.")
        return self


def _check_outcome(study: Study) -> None:
    """A study has an outcome column or follow-up times, and the latter don't go with everything."""
    columns = study.columns
    if study.follow_up is None:
        if columns.outcome is None:
            raise Refusal("columns.outcome: this is required, unless the study has follow_up.")
        return
    in_conflict: dict[str, object] = {
        "columns.outcome": columns.outcome,
        "columns.competing": columns.competing,
        "columns.mediators": columns.mediators,
        "columns.post_treatment": columns.post_treatment,
        "long": study.long,
        "horizons": study.horizons,
    }
    if study.follow_up.start:
        in_conflict["columns.observed"] = columns.observed
        for name, key in columns_read(study).items():
            if name in study.follow_up.columns().values():
                raise Refusal(f"{key} reads '{name}', which describes the follow-up and is no covariate.")
    else:
        in_conflict |= {"targeting": study.targeting != Targeting(), "pool": study.pool}
    for key, given in in_conflict.items():
        if given:
            raise Refusal(f"{key} does not go with follow_up. Leave one of them out.")
    for name, spec in study.estimands.items():
        if spec.kind in ("mediation", "quantile", "average_quantile", "custom"):
            raise Refusal(f"estimands.{name}: kind {spec.kind} does not go with follow_up.")


def _check_pool(study: Study) -> None:
    """Only propensities and censoring models that every period would fit alike can be pooled."""
    if not study.pool:
        return
    by_period = study.learners.periods.values()
    in_conflict = {
        "`representers: direct`": study.representers == "direct",
        "propensity": "treatment" in study.pool and study.propensity is not None,
        "a representer under learners.periods": any(libraries.representer for libraries in by_period),
        "columns.mediators": study.columns.mediators,
        "columns.post_treatment": study.columns.post_treatment,
        "a custom estimand": any(isinstance(spec, Custom) for spec in study.estimands.values()),
    }
    for key, given in in_conflict.items():
        if given:
            raise Refusal(f"pool does not go with {key}. Leave one of them out.")


def _check_inference(study: Study) -> None:
    family_of: dict[str, str] = {}
    for family, names in study.families.items():
        for name in names:
            if name not in study.estimands:
                hint = did_you_mean(name, study.estimands)
                raise Refusal(f"families.{family}: there is no estimand '{name}'.{hint}")
            if family_of.setdefault(name, family) != family:
                raise Refusal(
                    f"families.{family}: '{name}' is in {family_of[name]} too, and can be in one only."
                )
    if study.randomisation and study.columns.strata:
        raise Refusal("randomisation does not go with columns.strata, which is for a survey's strata.")
    if study.effect_in == "sample" and study.two_phase:
        raise Refusal(
            "`effect_in: sample` does not go with two_phase, where most units' covariates are unknown."
        )


def _check_weights(study: Study) -> None:
    """Riesz regression, pooled fits and custom stages have no separate treatment and censoring models."""
    kinds = {spec.kind for spec in study.estimands.values()}
    direct = study.representers == "direct"
    if direct and "dose_response" in kinds:
        raise Refusal(
            "kind dose_response needs the dose's density, so it does not go with `representers: direct`."
        )
    if study.folds == 1 and "learned_rule" in kinds:
        raise Refusal(
            "kind learned_rule is judged on units that it has not seen, so it needs 2 folds or more."
        )
    in_conflict = {
        "`representers: direct`": direct,
        "pool": study.pool,
        "a custom estimand": "custom" in kinds,
    }
    for key, given in in_conflict.items() if study.adjust else ():
        if given:
            raise Refusal(f"adjust does not go with {key}. Leave one of them out.")


def _check_trim(study: Study) -> None:
    if study.trim is None:
        return
    if not study.trim[0] < study.trim[1]:
        raise Refusal("trim: give the lowest propensity to keep, and then a higher one.")
    if study.estimators == ("unadjusted",):
        raise Refusal("trim needs a propensity, so list another estimator beside unadjusted.")
    if study.two_phase:
        raise Refusal("trim does not go with two_phase, where most units' propensities are unknown.")
    if study.columns.strata:
        raise Refusal("trim does not go with columns.strata, whose variance needs every sampled cluster.")


def derived_order(study: Study) -> list[str]:
    """The estimands that are made of others, each after those that it is made of."""
    parts = {
        name: parts_of(e) for name, e in study.estimands.items() if isinstance(e, Combination | Projection)
    }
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


def columns_read(study: Study) -> dict[str, str]:
    """Columns that estimands and settings read, each with the first key that names it."""
    named = [(f"estimands.{name}", estimand.columns()) for name, estimand in study.estimands.items()]
    named.append(("propensity", reads(study.propensity)))
    return {column: key for key, columns in reversed(named) for column in columns}


def columns_maybe_read(study: Study) -> list[str]:
    """Names in a custom `set`, which are columns only if the data has them."""
    names: list[str] = []
    for estimand in study.estimands.values():
        for text in estimand.texts_set() if isinstance(estimand, Custom) else ():
            try:
                names += names_in(text)
            except Refusal:
                continue  # A label such as `low dose`. If it is none, building the estimand says so.
    return names
