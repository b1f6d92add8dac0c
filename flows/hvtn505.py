"""The HVTN 505 study under several seeds, and a step of our own that draws them all.

python -m flows.hvtn505 FOLDER --out results/hvtn505
"""

import io
import json
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import typer
import yaml
from matplotlib.figure import Figure

from riesz_pipeline import Refusal, Results
from riesz_pipeline.stages import Stages, run_flow

from prefect import flow  # isort: skip

STUDY = Path(__file__).parent.parent / "examples" / "hvtn505" / "study.yaml"
FILES = ("primary505_for_sharing.csv", "hvtn505_for_analysis.csv")
MARKERS = {"main": "CD4+", "CD8+": "CD8+"}


def study(folder: str, seed: int) -> dict[str, Any]:
    """The study file, with its two tables taken from `folder`."""
    keys = yaml.safe_load(STUDY.read_text(encoding="utf-8"))
    keys["prepare"][2]["join"]["data"] = Path(folder, FILES[1])
    return dict(keys, data=Path(folder, FILES[0]), contract=STUDY.parent / keys["contract"], seed=seed)


def gather(runs: list[Results]) -> pd.DataFrame:
    """Every seed's estimates."""
    rows = pd.concat(run.to_pandas().assign(seed=run.provenance["seed"]) for run in runs)
    return rows.assign(marker=rows.scenario.map(MARKERS))


def draw(estimates: pa.Table) -> dict[str, list[bytes]]:
    """The first seed's curve with its intervals and band, over the other seeds' curves in grey."""
    figure, points = (
        Figure(figsize=(7, 6.5), dpi=110, layout="constrained"),
        estimates.to_pandas().dropna(subset="shift"),
    )
    for axes, (marker, rows) in zip(figure.subplots(2, sharex=True), points.groupby("marker"), strict=True):
        for _, curve in rows.groupby("seed"):
            axes.plot(curve["shift"], curve.estimate, color="0.7", linewidth=0.6)
        first = rows[rows.seed == 1]
        axes.fill_between(
            first["shift"], first.band_lower, first.band_upper, alpha=0.13, label="Simultaneous"
        )
        axes.vlines(first["shift"], first.ci_lower, first.ci_upper, linewidth=1, label="Pointwise")
        axes.plot(first["shift"], first.estimate, "o-", markersize=4)
        axes.set(
            title=marker,
            xlabel="Shift in the standardised polyfunctionality score",
            ylabel="Risk of HIV-1 infection",
        )
        axes.spines[["top", "right"]].set_visible(False)
        axes.label_outer()
    figure.axes[0].legend(frameon=False)
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    return {"png": [picture.getvalue()]}


@flow(name="HVTN 505")
def hvtn505(folder: str, out: str, seeds: int = 1) -> None:
    """Reads the two files in `folder`. Writes estimates.csv, summary.json, risk.png and a report to `out`."""
    absent = [file for file in FILES if not Path(folder, file).is_file()]
    if absent:
        raise Refusal(
            f"'{folder}' lacks {' and '.join(absent)}. docs/hvtn505.md says where they are published."
        )
    stages = Stages(Path(out, "checkpoints"))
    runs = [
        stages.study(study(folder, seed), title=f"seed {seed}", out=Path(out, "study") if seed == 1 else None)
        for seed in range(1, seeds + 1)
    ]
    if refused := [each["message"] for each in runs[0].warnings if each["code"] == "scenario_refused"]:
        raise Refusal(*refused)
    estimates = stages.step(gather, runs)
    Path(out, "risk.png").write_bytes(stages.step(draw, estimates).result()["png"][0].as_py())
    estimates.result().to_pandas().to_csv(Path(out, "estimates.csv"), index=False)
    data, warnings = (
        runs[0].diagnostics["data"],
        [each | {"seed": k} for k, run in enumerate(runs, 1) for each in run.warnings],
    )
    counts = {
        "vaccinees": data["prepared"][0]["rows_out"],
        "analysed": data["units"],
        "sampled": data["sampled"],
    }
    Path(out, "summary.json").write_text(json.dumps({"counts": counts, "warnings": warnings}, indent=1))


def main(folder: str, out: str = "results/hvtn505", seeds: int = 1) -> None:
    """Re-analyse HVTN 505 from the two public files in FOLDER."""
    run_flow(hvtn505, folder, out, seeds)
    print(f"The estimates and the figure are in {out}")


if __name__ == "__main__":
    typer.run(main)
