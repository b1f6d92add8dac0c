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
    # The followers' weights, where clusters, few units or extreme weights make them matter to the interval.
    followers: Array | None = None
    # As in `Solution`, for each unit of the cohort.
    fit_error: Array | None = None

    def columns(self) -> dict[str, Array]:
        """The checkpoint's columns."""
        optional = {"follower_weight": self.followers, "fit_error": self.fit_error}
        present = {name: values for name, values in optional.items() if values is not None}
        return {"uncentred_influence": self.uncentred} | present

    def info(self) -> dict[str, Any]:
        """The part of the checkpoint that is not a column."""
        return {"estimate": self.estimate, "hidden_variance": self.hidden_variance, "counts": self.counts}

    @classmethod
    def stored(cls, columns: Mapping[str, Array], info: Mapping[str, Any]) -> "Solved":
        """Reads back what `columns` and `info` wrote."""
        counts = Counts(*info["counts"]) if info["counts"] else None
        uncentred, followers = columns["uncentred_influence"], columns.get("follower_weight")
        return cls(
            info["estimate"], uncentred, info["hidden_variance"], counts, followers, columns.get("fit_error")
        )
