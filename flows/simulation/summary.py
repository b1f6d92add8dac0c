"""Replications to bias, coverage and efficiency, and the paper's four panels."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

# Okabe and Ito's, which stay distinct under colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_GROUPS = ["study", "size", "target", "estimator"]


def summarise(rows: pd.DataFrame, truth: dict[str, float]) -> pd.DataFrame:
    """One row for each target and estimator, and one for each curve's band."""
    attempts = rows.groupby(["study", "size"]).replication.nunique()
    known = rows.reindex(columns=["target", "truth"])
    true = known.truth.astype(float).fillna(known.target.map(truth).astype(float))
    rows, true = rows[true.notna()], true.dropna()
    if rows.empty:
        raise ValueError("no replication gave an estimate that the design has a true value for")
    # An empty limit beside an estimate is an infinite one.
    defined = rows.estimate.notna()
    lower, upper = rows.ci_lower.astype(float).fillna(-np.inf), rows.ci_upper.astype(float).fillna(np.inf)
    covered = defined & (lower <= true) & (true <= upper)
    rows = rows.assign(error=rows.estimate - true, covered=covered, width=upper - lower)
    table = rows.groupby(_GROUPS, sort=False).agg(
        replications=("error", "size"),
        bias=("error", "mean"),
        sd=("error", "std"),
        mse=("error", lambda errors: np.mean(errors**2)),
        coverage=("covered", "mean"),
        median_width=("width", "median"),
        mean_std_error=("std_error", "mean"),
        warned=("warnings", lambda codes: np.mean(codes != "")),
    )
    if "band_lower" in rows:
        inside = (rows.band_lower <= true) & (true <= rows.band_upper)
        curves = rows.assign(covered=inside, target=rows.estimand + "/band").dropna(subset="band_lower")
        whole = curves.groupby([*_GROUPS, "replication"]).covered.all().groupby(_GROUPS)
        table = pd.concat([table, whole.agg(replications="size", coverage="mean")])
    table = table.reset_index()
    return table.assign(
        refused=attempts[pd.MultiIndex.from_frame(table[["study", "size"]])].to_numpy() - table.replications,
        coverage_error=np.sqrt(table.coverage * (1 - table.coverage) / table.replications),
        std_error_ratio=table.mean_std_error / table.sd,
        efficiency=table["size"] * table.mse / truth.get("efficiency bound", np.nan),
    )


def four_panels(table: pd.DataFrame) -> Figure:
    """The paper's figure: each measure against the sample size, with a line for each study."""
    panels = {
        "bias": ("Bias", 0),
        "coverage": ("Coverage of 95% intervals", 0.95),
        "mse": ("Mean squared error", None),
        "efficiency": ("n · MSE / efficiency bound", 1),
    }
    figure = Figure(figsize=(8.5, 6), dpi=110, layout="constrained")
    sizes = sorted(table["size"].unique())
    for axes, (column, (title, ideal)) in zip(figure.subplots(2, 2).flat, panels.items(), strict=True):
        for colour, (name, rows) in zip(COLOURS, table.groupby("study", sort=False), strict=False):
            axes.plot(rows["size"], rows[column], "o-", color=colour, markersize=4, label=name)
        if ideal is not None:
            axes.axhline(ideal, color="0.6", linewidth=0.8, linestyle="--")
        axes.set(title=title, xlabel="n", xscale="log", yscale="log" if column == "mse" else "linear")
        axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
        axes.minorticks_off()
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[2].legend(frameon=False)
    return figure
