"""The stored formats as wholes."""

from typing import Any, Literal

from riesz_pipeline.records.base import Record
from riesz_pipeline.records.data import ReadFrom
from riesz_pipeline.records.diagnostics import Diagnostics, Note
from riesz_pipeline.records.estimates import Described, Estimate, JointTest
from riesz_pipeline.records.monitoring import Changes, Look, Profiled, Raised


class Provenance(Record):
    """All that the numbers depend on."""

    data_hash: str
    study: dict[str, Any]
    seed: int
    versions: dict[str, str]
    created: str
    sources: list[ReadFrom] | None = None


class Scenario(Record):
    """A further scenario's own part of the results, or else why it was refused."""

    refusal: str | None = None
    estimands: dict[str, Described] | None = None
    diagnostics: Diagnostics | None = None
    provenance: Provenance | None = None
    tests: list[JointTest] | None = None


class ResultsFile(Record, title="Results"):
    """results.json"""

    format_version: Literal[1]
    estimates: list[Estimate]
    estimands: dict[str, Described]
    diagnostics: Diagnostics
    provenance: Provenance
    tasks: dict[Literal["computed", "reused"], int]
    influence_checksum: str | None = None
    """XXH3-128 of influence.parquet, once that is written."""
    changes: Changes | None = None
    scenarios: dict[str, Scenario] | None = None
    """Those beside `main`, whose own parts stand above. `estimates` has the rows of all."""
    rows_checksum: str | None = None
    """The same of rows.parquet, if there is one."""
    tests: list[JointTest] | None = None
    profile: list[Profiled] | None = None
    """What the next run measures drift against."""
    looks: list[Look] | None = None
    alerts: list[Raised] | None = None
    checksum: str | None = None
    """XXH3-128 of the rest of this file, as JSON with sorted keys."""


class CheckpointMetadata(Record, title="Checkpoint"):
    """The `riesz` entry in a checkpoint's Arrow metadata.

    The file is an Arrow IPC stream, and then the 16-byte XXH3-128 of its key and that stream. The data's
    table has a float64 column for each study column. A split's has `fold` (int16). A fit's has the float64
    columns `observed` and `at DIGEST` for each evaluation point, over the held-out rows or all rows. A
    hazard's has those once for each interval, as `observed, interval 1`. A target's has
    `uncentred_influence`, where its interval needs them each unit's `follower_weight`, and `row NAME` for
    each column that it adds to the table of rows. The moments of a sensitivity bound each have their
    uncentred influence values, if limits need them, as `moment 0` and so on.
    Diagnostics have no columns. A step of `prepare` has each row's `match`, a column's `values`, or the
    positions `kept`. A user's own step has its table as the bytes of an Arrow stream, in `table`.
    """

    format_version: Literal[1]
    info: dict[str, Any]
    notes: list[Note]
