"""The studies that `riesz example` writes, each in a folder of its name.

`nhefs` is the NHANES I Epidemiologic Follow-up Study, as prepared by Hernán and Robins for "Causal Inference:
What If", and is cut from Nick Huntington-Klein's `causaldata` package. `cohort` is the German Breast Cancer
Study Group's GBSG2 (Schumacher and others, 1994), from the `lifelines` package, with plainer names.
"""

import gzip
from importlib.resources import files
from pathlib import Path

from riesz_pipeline.errors import Refusal, did_you_mean

EXAMPLES = {
    "nhefs": "Quitting smoking and weight gain: an average effect, on real data",
    "cohort": "Tamoxifen and breast cancer: follow-up times, on real data",
    "trial": "A trial that was randomised in blocks",
    "regimes": "A treatment that changes over time",
    "survival": "Long data with a competing event",
    "shifts": "A shifted dose",
    "mediation": "Direct and indirect effects",
    "quantiles": "Effects on quantiles",
    "custom": "Five estimands that a study declares itself",
}


def contents(name: str) -> dict[str, bytes]:
    """An example's files, by name."""
    import numpy as np

    from riesz_pipeline.examples.simulated import SIMULATED

    if name not in EXAMPLES:
        raise Refusal(
            f"there is no example '{name}'.{did_you_mean(name, EXAMPLES)} They are {', '.join(EXAMPLES)}."
        )
    folder = files(__package__) / name
    made = {file.name: file.read_bytes() for file in folder.iterdir() if file.name.endswith(".yaml")}
    if name in SIMULATED:
        data = SIMULATED[name](3000, np.random.default_rng(1)).to_csv(index=False).encode()
    else:
        data = gzip.decompress((folder / f"{name}.csv.gz").read_bytes())
    return dict(sorted(made.items())) | {f"{name}.csv": data}


def write(name: str, folder: Path, *, allow_edits: bool = False) -> list[Path]:
    """Writes an example's files, and returns its studies. One that differs is kept, and as a rule refused."""
    made = {folder / file: content for file, content in contents(name).items()}
    for path, content in made.items():
        if not allow_edits and path.exists() and path.read_bytes() != content:
            raise Refusal(
                f"'{path}' exists already, and is not the example's. Choose another folder with --out."
            )
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in made.items():
        # A link to a file that is away does not exist, and must not be written through.
        if not (path.exists() or path.is_symlink()):
            path.write_bytes(content)
    return [path for path in made if path.suffix == ".yaml" and path.stem != "contract"]
