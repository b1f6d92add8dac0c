"""The HVTN 505 re-analysis, as a study in four checkpointed stages: prepare, validate, estimate and draw.

python -m flows.hvtn505 FOLDER --out results/hvtn505
"""

import base64
import io
import json
from pathlib import Path
from typing import Any

import pandas as pd
import typer
from matplotlib.figure import Figure

from flows.stages import StageStore, flow, one_at_a_time, run_locally, stage
from riesz_pipeline import Refusal, Study, check, estimate
from riesz_pipeline.reporting.figures import canvas, curves

FILES = ("primary505_for_sharing.csv", "hvtn505_for_analysis.csv")
MARKERS = {"CD4+": "cd4_score_scaled", "CD8+": "cd8_score_scaled"}
BASELINE, OUTCOME = ["age", "BMI", "racecc", "bhvrisk"], "HIVwk28preunbl"
CONTRACT = Path(__file__).parent.parent / "data_contracts" / "hvtn505.yaml"
Records = list[dict[str, Any]]


def study(marker: str, seed: int = 1) -> Study:
    """The risk of infection under shifts of one marker, which only phase two has."""
    return Study.load(
        {
            "contract": CONTRACT,
            "columns": {"baseline": BASELINE, "treatment": MARKERS[marker], "outcome": OUTCOME},
            "two_phase": {"indicator": "sampled", "given": [*BASELINE, OUTCOME]},
            "estimands": {"risk": {"kind": "shift_curve", "shifts": [-2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2]}},
            "seed": seed,
        }
    )


def _columns(text: str, file: str, names: list[str]) -> pd.DataFrame:
    table = pd.read_csv(io.StringIO(text))
    absent = [name for name in names if name not in table]
    if absent:
        raise Refusal(f"{file} has no column {', '.join(absent)}.")
    if table.pub_id.duplicated().any():
        raise Refusal(f"{file} has a pub_id twice.")
    return table[names]


def prepare(cohort_text: str, markers_text: str) -> dict[str, Any]:
    """Vaccinees with BMI and behavioural risk recorded. Those with both scores are phase two."""
    cohort = _columns(cohort_text, FILES[0], ["pub_id", "trt", *BASELINE, OUTCOME])
    markers = _columns(markers_text, FILES[1], ["pub_id", *MARKERS.values()])
    vaccinees = cohort[cohort.trt == 1]
    kept = vaccinees.dropna(subset=["BMI", "bhvrisk"]).merge(markers, on="pub_id", how="left")
    kept["sampled"] = kept[list(MARKERS.values())].notna().all(axis=1).astype(int)
    counts = {
        "vaccinees": len(vaccinees),
        "analysed": len(kept),
        "infections": int(kept[OUTCOME].sum()),
        "sampled": int(kept.sampled.sum()),
    }
    return {"rows": kept.to_dict("records"), "counts": counts}


def validate(rows: Records) -> Records:
    """Checks the cohort against its contract and each marker's study."""
    try:
        return [check(study(marker), pd.DataFrame(rows))["data"] for marker in MARKERS]
    except Refusal as refusal:
        # The message goes to the Prefect server, so it may not quote a participant's cells.
        raise refusal._without_cells() from None


def risk_curve(rows: Records, marker: str, seed: int, checkpoints: str) -> dict[str, Records]:
    """One marker's estimates and warnings, with one seed's folds."""
    results = estimate(study(marker, seed), pd.DataFrame(rows), checkpoints=checkpoints)
    about = {"marker": marker, "seed": seed}
    return {
        "estimates": [about | row for row in results.estimates],
        "warnings": [about | entry for entry in results.warnings],
    }


def draw(estimates: Records) -> str:
    """The first seed's curve with its intervals, over the other seeds' curves in grey."""
    figure = Figure(figsize=(7, 6.5), dpi=110, layout="constrained")
    for axes, marker in zip(figure.subplots(2, sharex=True), MARKERS, strict=True):
        rows = [row for row in estimates if row["marker"] == marker and "shift" in row]
        for _, curve in pd.DataFrame(rows).groupby("seed"):
            axes.plot(curve["shift"], curve.estimate, color="0.7", linewidth=0.6)
        curves.curve(axes, [row for row in rows if row["seed"] == 1], "shift")
        axes.set(
            title=marker,
            xlabel="Shift in the standardised polyfunctionality score",
            ylabel="Risk of HIV-1 infection",
        )
        axes.spines[["top", "right"]].set_visible(False)
        axes.label_outer()
    return canvas.data_uri(figure)


# One stage at a time, since each `estimate` uses the whole thread budget.
@flow(name="HVTN 505", task_runner=one_at_a_time())
def hvtn505(folder: str, out: str, seeds: int = 1) -> None:
    """Reads the two files in `folder`, and writes estimates.csv, summary.json and risk.png to `out`."""
    checkpoints = str(Path(out, "checkpoints"))
    store = StageStore(checkpoints)
    # Each key covers this file, so that editing a stage reruns it.
    code = Path(__file__).read_text(encoding="utf-8") + CONTRACT.read_text(encoding="utf-8")

    def submit(title: str, function: Any, *arguments: Any, after: Any = ()) -> Any:
        key = store.key(code, title, *(argument for argument in arguments if argument is not checkpoints))
        return stage.submit(
            title, store.work(key, function, *arguments), return_state=False, wait_for=list(after)
        )

    absent = [file for file in FILES if not Path(folder, file).is_file()]
    if absent:
        raise Refusal(
            f"'{folder}' lacks {' and '.join(absent)}. docs/hvtn505.md says where they are published."
        )
    prepared = submit("prepare", prepare, *(Path(folder, file).read_text(encoding="utf-8") for file in FILES))
    cohort = store.load(prepared.result())
    validated = submit("validate", validate, cohort["rows"], after=[prepared])
    validated.result()
    curves = []
    for marker in MARKERS:
        for seed in range(1, seeds + 1):
            title = f"risk curve, {marker}, seed {seed}"
            curves.append(
                submit(title, risk_curve, cohort["rows"], marker, seed, checkpoints, after=[validated])
            )
    estimates, warnings = [], []
    for curve in curves:
        found = store.load(curve.result())
        estimates += found["estimates"]
        warnings += found["warnings"]
    picture = store.load(submit("draw", draw, estimates, after=curves).result())
    store.claim(str(Path(out).absolute()))
    pd.DataFrame(estimates).to_csv(Path(out, "estimates.csv"), index=False)
    Path(out, "summary.json").write_text(
        json.dumps({"counts": cohort["counts"], "warnings": warnings}, indent=1)
    )
    Path(out, "risk.png").write_bytes(base64.b64decode(picture.partition(",")[2]))


def main(folder: str, out: str = "results/hvtn505", seeds: int = 1) -> None:
    """Re-analyse HVTN 505 from the two public files in FOLDER."""
    run_locally(hvtn505, folder, out, seeds)
    print(f"The estimates and the figure are in {out}")


if __name__ == "__main__":
    typer.run(main)
