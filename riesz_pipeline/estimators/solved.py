"""What a target's checkpoint keeps of its solution: all that inference needs."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from riesz_pipeline.arrays import Array
from riesz_pipeline.estimators.followers import Counts


class Solved(NamedTuple):
    """One functional, under one estimator, in one split."""

    estimate: float
    # ψ + φ for each unit of the cohort.
    uncentred: Array
    hidden_variance: float = 0.0
    # For an outcome of 0 or 1.
    counts: Counts | None = None
    # The followers' weights, where clusters or extreme weights make them matter to the interval.
    followers: Array | None = None

    def columns(self) -> dict[str, Array]:
        """The checkpoint's columns."""
        columns = {"uncentred_influence": self.uncentred}
        return columns if self.followers is None else columns | {"follower_weight": self.followers}

    def info(self) -> dict[str, Any]:
        """The rest of the checkpoint."""
        return {"estimate": self.estimate, "hidden_variance": self.hidden_variance, "counts": self.counts}

    @classmethod
    def stored(cls, columns: Mapping[str, Array], info: Mapping[str, Any]) -> "Solved":
        """The reverse of `columns` and `info`."""
        counts = Counts(*info["counts"]) if info["counts"] else None
        uncentred, followers = columns["uncentred_influence"], columns.get("follower_weight")
        return cls(info["estimate"], uncentred, info["hidden_variance"], counts, followers)
