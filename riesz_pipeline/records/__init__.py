"""What a run reports, as typed records. The published schemas are generated from these."""

from riesz_pipeline.records.axes import CATEGORIES, HORIZONS, Axis, Dimension, RowScale, scale_key
from riesz_pipeline.records.base import Published, Record, plain
from riesz_pipeline.records.baseline import Baseline, Characteristic, Group, Moments
from riesz_pipeline.records.data import (
    Censoring,
    ColumnType,
    DataSummary,
    Endings,
    Fit,
    Handled,
    Inferred,
    MissingSummary,
    PreparedStep,
    ReadFrom,
    Support,
    Trimmed,
)
from riesz_pipeline.records.diagnostics import (
    Arm,
    ArmCurve,
    Balance,
    Benchmark,
    Calibration,
    CrudeCurve,
    Diagnostics,
    Influential,
    LearnerWeight,
    Note,
    Overlap,
    Reached,
    RowSensitivity,
    Score,
    Warned,
    Weights,
)
from riesz_pipeline.records.estimates import (
    MOST_COVARYING,
    Described,
    Estimate,
    JointTest,
    axes_of,
    curve_axes,
    is_function,
)
from riesz_pipeline.records.monitoring import Changes, Drift, Look, Moved, Profiled, Raised
from riesz_pipeline.records.stored import CheckpointMetadata, Provenance, ResultsFile, Scenario
from riesz_pipeline.records.wording import Labelled, Wording
