"""python -m flows.simulation.generator --out results/generated"""

from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

from flows.simulation.flow import task_runner
from flows.simulation.generator import pairs
from flows.simulation.generator.case import Case
from flows.simulation.generator.features import in_order
from flows.simulation.generator.flow import generated_studies
from flows.simulation.generator.verdicts import CHECKS, OF_VARIANCES
from riesz_pipeline.stages import run_flow


def main(
    check: Annotated[
        list[str] | None, typer.Option(help=f"Any of {', '.join(CHECKS)}. Left out, all.")
    ] = None,
    out: str = "results/generated",
    seed: int = 1,
    random: Annotated[int, typer.Option(help="Checks this many random studies, in place of every pair.")] = 0,
    dask: Annotated[
        str | None, typer.Option(help="A scheduler's address. Left out, local processes.")
    ] = None,
    table: Annotated[
        bool, typer.Option(help="Only writes the manual's page of what works with what.")
    ] = False,
) -> None:
    """Check generated studies that have every pair of features, or go on with a run that was stopped."""
    from prefect.task_runners import ThreadPoolTaskRunner

    if table:
        pairs.PAGE.write_text(pairs.page())
        return
    checks = check or list(CHECKS)
    for unknown in set(checks) - set(CHECKS):
        raise typer.BadParameter(f"there is no check '{unknown}'.")
    cases = [Case(seed + k) for k in range(random)] or pairs.cover(seed)
    plain = [] if random else pairs.alone(seed)
    for name in checks:
        chosen = cases + plain if name in OF_VARIANCES else cases
        named = [(case.seed, in_order(case.features)) for case in chosen]
        # That check starts flows and a Dask cluster of its own, so it stays in this process.
        runner = ThreadPoolTaskRunner(max_workers=1) if name == "runners" else task_runner(dask)
        run_flow(generated_studies.with_options(task_runner=runner), named, name, out)
    verdicts = pd.concat(pd.read_csv(Path(out) / f"{name}.csv") for name in checks).reset_index()
    print(pd.crosstab(verdicts.check, verdicts.verdict).to_string())
    failed = verdicts[verdicts.verdict == "failed"]
    for each in failed.itertuples():
        print(f"\n{each.check} of study {each.case}\n{each.detail}")
    raise typer.Exit(int(len(failed) > 0))


if __name__ == "__main__":
    typer.run(main)
