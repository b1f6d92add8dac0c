"""Checks that the wheel, the sdist and a git URL each give a working `riesz` outside the checkout.

An editable install hides files that are missing from a package. The git URL installs the last commit.
"""

import os
import subprocess
import sys
import sysconfig
import tempfile
import venv
from pathlib import Path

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
    (folder / "d.csv").write_text("A,Y\n" + "".join(f"{i % 2},{i % 7}\n" for i in range(100)))
    (folder / "study.yaml").write_text(STUDY)
    python = folder / "bin" / "python"
    where = subprocess.check_output(
        [python, "-c", "import riesz_pipeline._core as c; print(c.__file__)"], cwd=folder, text=True
    )
    assert Path(where).is_relative_to(packages), where
    assert {path.name for path in packages.iterdir() if path.is_dir() and "-" not in path.name} == {
        "riesz_pipeline"
    }
    subprocess.run(
        [python, folder / "bin" / "riesz", "run", "study.yaml", "--no-prefect"],
        check=True,
        cwd=folder,
        capture_output=True,
    )
    assert (folder / "results" / "study" / "report.html").exists()


def main():
    # One target folder, so that the crate's dependencies are compiled once.
    env = os.environ | {
        "CARGO_TARGET_DIR": str(ROOT / "target"),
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


if __name__ == "__main__":
    main()
