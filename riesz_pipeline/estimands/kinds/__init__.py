"""The kinds of estimand, one a file. Each declares its keys, its rows, what it refuses, and its words."""

from riesz_pipeline.estimands.kinds.arms import Arms
from riesz_pipeline.estimands.kinds.contrast import Contrast
from riesz_pipeline.estimands.kinds.custom import Custom
from riesz_pipeline.estimands.kinds.dose_response import DoseResponse
from riesz_pipeline.estimands.kinds.effect import Effect
from riesz_pipeline.estimands.kinds.function import FunctionOf
from riesz_pipeline.estimands.kinds.learned_rule import LearnedRule
from riesz_pipeline.estimands.kinds.mean import Mean
from riesz_pipeline.estimands.kinds.mediation import Mediation
from riesz_pipeline.estimands.kinds.odds_curve import OddsCurve
from riesz_pipeline.estimands.kinds.overlap import OverlapEffect
from riesz_pipeline.estimands.kinds.projection import Projection
from riesz_pipeline.estimands.kinds.quantiles import Quantiles
from riesz_pipeline.estimands.kinds.restricted_mean import RestrictedMean
from riesz_pipeline.estimands.kinds.shift_curve import ShiftCurve
from riesz_pipeline.estimands.kinds.structural_model import StructuralModel

KINDS = (
    Mean,
    RestrictedMean,
    Effect,
    OverlapEffect,
    ShiftCurve,
    Mediation,
    Quantiles,
    Custom,
    Contrast,
    FunctionOf,
    OddsCurve,
    DoseResponse,
    Arms,
    LearnedRule,
    Projection,
    StructuralModel,
)
