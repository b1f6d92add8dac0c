"""Checks that the wheel, the sdist and a git URL each give a working `riesz` outside the checkout.

An editable install hides files that are missing from a package. The git URL installs the last commit.
The wheel is also run on the lowest versions that it declares.
"""

import json
import os
import subprocess
import sys
import sysconfig
import tempfile
import tomllib
import venv
from pathlib import Path

import numpy as np
import pandas as pd

from riesz_pipeline import estimate

ROOT = Path(__file__).parent.parent
STUDY = "data: d.csv\ncolumns: {treatment: A, outcome: Y}\nestimands: {ate: {kind: ate}}\n"


def check(source, folder, env):
    venv.create(folder, symlinks=True)
    # The dependencies come from this environment. Its own .pth files, such as the editable one, are not read.
    (packages,) = folder.glob("lib/*/site-packages")
    install = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "-q",
        "--no-deps",
        "--no-build-isolation",
        "--no-cache-dir",
        "--ignore-installed",
    ]
    subprocess.run(
        [*install, "--no-warn-script-location", "--prefix", folder, source], check=True, env=env, cwd=folder
    )
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    python = folder / "bin" / "python"
    where = subprocess.check_output(
        [python, "-c", "import riesz_pipeline._core as c; print(c.__file__)"], cwd=folder, text=True
    )
    assert Path(where).is_relative_to(packages), where
    assert {path.name for path in packages.iterdir() if path.is_dir() and "-" not in path.name} == {
        "riesz_pipeline"
    }
    for arguments in (
        ["example", "nhefs"],
        ["example", "trial", "--out", "."],
        ["run", "study.yaml", "--no-prefect"],
    ):
        subprocess.run(
            [python, folder / "bin" / "riesz", *arguments], check=True, cwd=folder, capture_output=True
        )
    assert (folder / "results" / "study" / "report.html").exists()


def check_floors(wheel, folder):
    """Runs a study as a flow, with each dependency at the lowest version that is declared."""
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    floors = [each.partition(",")[0].replace(">=", "==") for each in declared]
    venv.create(folder, symlinks=True)
    # What those bring with them stays as it is pinned, so that a new release can't change this check.
    own = {floor.partition("==")[0] for floor in floors}
    pins = [
        pin
        for pin in (ROOT / "constraints.txt").read_text().splitlines()
        if pin.partition("==")[0].lower().replace("_", "-") not in own | {"pydantic-core"}
    ]
    (folder / "pins.txt").write_text("\n".join(pins))
    floors += ["-c", folder / "pins.txt"]
    python, riesz = folder / "bin" / "python", folder / "bin" / "riesz"
    # uv is far quicker, but doesn't read pip's settings, such as a mirror.
    if subprocess.run(
        [sys.executable, "-m", "uv", "pip", "install", "-q", "--python", python, wheel, *floors]
    ).returncode:
        subprocess.run(
            [sys.executable, "-m", "pip", "--python", python, "install", "-q", wheel, *floors], check=True
        )
    random = np.random.default_rng(0)
    data = pd.DataFrame({"W": random.normal(size=1000), "A": random.integers(2, size=1000)})
    data.assign(Y=random.normal(data.W + data.A)).to_parquet(folder / "d.parquet")
    (folder / "study.yaml").write_text(
        STUDY.replace("d.csv", "d.parquet").replace("{treatment", "{baseline: W, treatment")
    )
    env = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    # An older Typer, with today's Click, passes None for an argument that is missing.
    assert "Missing argument" in subprocess.run([riesz, "run"], capture_output=True, text=True).stderr
    for arguments in (
        ["run", "--help"],
        ["run", "study.yaml", "--keep-history"],
        ["export", "results/study"],
    ):
        run = subprocess.run(
            [riesz, *arguments],
            cwd=folder,
            env=env | {"PREFECT_HOME": str(folder)},
            capture_output=True,
            text=True,
        )
        assert run.returncode == 0 and "in process" not in run.stderr, run.stderr
    (found,) = json.loads((folder / "results" / "study" / "results.json").read_text())["estimates"]
    assert (
        abs(found["estimate"] - estimate(folder / "study.yaml").estimates[0]["estimate"])
        < 0.05 * found["std_error"]
    )


def main():
    # One target folder, so that the crate's dependencies are compiled once.
    env = os.environ | {
        "CARGO_TARGET_DIR": str(ROOT / "target"),
        # The sdist and the checkout only have to show that they hold all their files.
        "MATURIN_PEP517_ARGS": "--profile dev",
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    }
    with tempfile.TemporaryDirectory() as scratch:
        for command in (["build", "--release", "--quiet"], ["sdist"]):
            subprocess.run(["maturin", *command, "--out", scratch], check=True, env=env, cwd=ROOT)
        sources = {
            "wheel": next(Path(scratch).glob("*abi3*.whl")),
            "sdist": next(Path(scratch).glob("*.tar.gz")),
            "git": f"git+{ROOT.as_uri()}",
        }
        for name, source in sources.items():
            check(source, Path(scratch, name), env)
            print(f"{name}: ok")
        if sys.version_info >= (3, 13):
            print("lowest versions: not checked, since they have no wheels for this Python")
            return
        check_floors(sources["wheel"], Path(scratch, "floors"))
        print("lowest versions: ok")


if __name__ == "__main__":
    main()
