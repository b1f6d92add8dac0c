import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from flows import hvtn505
from riesz_pipeline import Refusal, Results


def write_trial(folder):
    """Simulated files of the public ones' shape. A higher CD8+ score protects."""
    random, n = np.random.default_rng(0), 2500
    cohort = pd.DataFrame(
        {
            "pub_id": [f"505-{i:04d}" for i in range(n)],
            "trt": np.arange(n) % 2,
            "age": random.integers(18, 50, n),
        }
    )
    cohort = cohort.assign(
        BMI=random.uniform(18, 35, n),
        racecc=random.choice(["White", "Black", "Other"], n),
        bhvrisk=random.choice([0, 0.5, 1], n),
    )
    scores = pd.DataFrame(random.normal(size=(n, 2)), columns=["cd4_score_scaled", "cd8_score_scaled"])
    cohort["HIVwk28preunbl"] = random.binomial(1, expit(-4.2 - scores.cd8_score_scaled))
    cohort.loc[1, "BMI"] = np.nan
    cohort.to_csv(folder / hvtn505.FILES[0], index=False)
    cohort[["pub_id", "trt"]].join(scores)[(cohort.HIVwk28preunbl == 1) | (random.random(n) < 0.1)].to_csv(
        folder / hvtn505.FILES[1], index=False
    )
    return cohort[cohort.trt == 1].dropna()


def test_the_flow_estimates_both_curves_and_reuses_its_stages(tmp_path, served, monkeypatch):
    vaccinees, out = write_trial(tmp_path), tmp_path / "out"
    hvtn505.hvtn505(str(tmp_path), str(out))
    curves = pd.read_csv(out / "estimates.csv").dropna(subset="shift").set_index(["marker", "shift"]).estimate
    assert len(curves) == 18
    assert curves["CD4+", 0] == pytest.approx(vaccinees.HIVwk28preunbl.mean(), abs=1e-3)
    assert curves["CD8+", -1] > 1.4 * curves["CD8+", 0] > 2 * curves["CD8+", 1]
    assert json.loads((out / "summary.json").read_text())["counts"]["analysed"] == 1249
    picture = (out / "risk.png").read_bytes()
    monkeypatch.setattr(hvtn505, "Figure", None)
    monkeypatch.setattr(hvtn505, "MARKERS", None)
    hvtn505.hvtn505(str(tmp_path), str(out))
    assert Results.load(out / "study").tasks["computed"] == 0
    assert picture.startswith(b"\x89PNG") and (out / "risk.png").read_bytes() == picture


def test_a_folder_without_the_files_is_refused(tmp_path, served):
    with pytest.raises(Refusal, match="lacks primary505"):
        hvtn505.hvtn505(str(tmp_path), str(tmp_path))
