"""The `riesz` command. Heavy imports wait inside each command, so that `--help` answers at once."""

import atexit
import gc
import io
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from riesz_pipeline import memory
from riesz_pipeline.collector import collect_as_usual, collect_seldom
from riesz_pipeline.errors import Refusal
from riesz_pipeline.redaction import redacted, safe_url

if TYPE_CHECKING:
    from riesz_pipeline.pipeline.analysis import Analysis

app = typer.Typer(
    help="Targeted estimates of causal effects. Exit status: "
    "0 done, 2 study or data refused, 1 anything else.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)

StudyFile = Annotated[Path, typer.Argument(help="The study file.", show_default=False)]
ResultsFolder = Annotated[
    str, typer.Argument(help="A results folder or URL, or a run in its history.", show_default=False)
]
Out = Annotated[
    str | None,
    typer.Option(help="The results folder or fsspec URL. Left out, results/NAME beside the study file."),
]
Checkpoints = Annotated[
    str | None, typer.Option(help="A folder or fsspec URL. Left out, checkpoints/ in the results folder.")
]
AsFlow = Annotated[bool, typer.Option(help="Run as a Prefect flow, or in process. The numbers are the same.")]
Dask = Annotated[str | None, typer.Option(help="A Dask scheduler's address, to run the tasks there.")]
Threads = Annotated[
    int | None, typer.Option(help="The thread budget. Left out, RIESZ_THREADS or every core.")
]
Port = Annotated[int, typer.Option(help="The local server's port.", min=0, max=65535)]


@contextmanager
def _reporting_errors(stopped_status: int = 1) -> Iterator[None]:
    """Turns what a user can cause into one line and an exit status. SIGTERM acts as Ctrl-C does."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with _naming_a_lack_of_memory():
            yield
    except Refusal as refusal:
        print(f"refused: {refusal}", file=sys.stderr)
        raise typer.Exit(2) from None
    except OSError as error:
        print(redacted(f"failed: {error}"), file=sys.stderr)
        if isinstance(error, ConnectionError) and memory.limit():
            print("A local server shares the limit of ulimit -v, and may be out of memory.", file=sys.stderr)
        raise typer.Exit(1) from None
    except KeyboardInterrupt:
        print("stopped. Finished tasks are kept, and the next run goes on from them.", file=sys.stderr)
        raise typer.Exit(stopped_status) from None


@contextmanager
def _naming_a_lack_of_memory() -> Iterator[None]:
    try:
        yield
    except (typer.Exit, KeyboardInterrupt):
        raise
    except BaseException as error:
        # With next to nothing left, libraries fail in ways that don't say why.
        if memory.ran_out(error) or not (isinstance(error, Refusal) or memory.has_room(memory.FOR_A_TASK)):
            raise OSError(memory.message()) from None
        raise


def _results_folder(study: Path, out: str | None) -> str:
    return out or str(study.parent / "results" / study.stem)


def _prepare_flow(*, prefect: bool, dask: str | None) -> None:
    if dask and not prefect:
        raise Refusal("--dask runs the Prefect flow's tasks, so it doesn't go with --no-prefect.")
    # The terminal gets our progress and our message. The server still gets Prefect's own log.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("riesz-pipeline"))
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    collect_seldom()
    memory.reserve_little()
    for stream in (sys.stdout, sys.stderr):
        # A label that the terminal's code page can't spell is written as its escape.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # A last sweep would only delay the exit.
    atexit.register(gc.freeze)


@app.command()
def run(
    study: StudyFile,
    out: Out = None,
    prefect: AsFlow = True,
    checkpoints: Checkpoints = None,
    dask: Dask = None,
    threads: Threads = None,
    keep_history: Annotated[
        bool,
        typer.Option("--keep-history", help="Also add the results to history/, as a scheduled run does."),
    ] = False,
) -> None:
    """Run a study, and write its results and report."""
    with _reporting_errors():
        _prepare_flow(prefect=prefect, dask=dask)
        folder = _results_folder(study, out)
        with ExitStack() as shown:

            def analysis() -> "Analysis":
                from riesz_pipeline.pipeline.analysis import Analysis
                from riesz_pipeline.reporting import terminal

                collect_as_usual()
                return Analysis(
                    study,
                    out=folder,
                    checkpoints=checkpoints,
                    threads=threads,
                    keep_history=keep_history,
                    progress=shown.enter_context(terminal.progress()),
                    preview=terminal.show_estimates,
                )

            if prefect:
                from riesz_pipeline.pipeline.prefect.launch import launch

                results = launch(analysis, dask)
            else:
                results = analysis().run()
        from riesz_pipeline.reporting import terminal
        from riesz_pipeline.results.run import raise_scenario_refusals

        terminal.show_results(results, safe_url(folder))
        raise_scenario_refusals(results)


@app.command()
def check(study: StudyFile) -> None:
    """Validate a study and its data, and print the plan. Nothing is fitted."""
    with _reporting_errors():
        from riesz_pipeline.pipeline import api
        from riesz_pipeline.reporting import terminal

        terminal.show_plan(api.check(study))


@app.command()
def simulate(
    study: StudyFile,
    out: Annotated[
        str | None,
        typer.Option(help="A folder or fsspec URL. Left out, results/NAME-simulation beside the study file."),
    ] = None,
    prefect: AsFlow = True,
    checkpoints: Checkpoints = None,
    dask: Dask = None,
    threads: Threads = None,
) -> None:
    """Run a study on simulated outcomes, and report its bias, coverage and power."""
    with _reporting_errors():
        _prepare_flow(prefect=prefect, dask=dask)
        from riesz_pipeline.pipeline.analysis import Analysis
        from riesz_pipeline.pipeline.simulating.run import run_simulation
        from riesz_pipeline.reporting import terminal
        from riesz_pipeline.reporting.simulation.console import show_simulation

        collect_as_usual()
        folder = out or f"{_results_folder(study, None)}-simulation"
        with terminal.progress() as progress:
            analysis = Analysis(study, None, folder, checkpoints, threads, progress=progress)
            results = run_simulation(analysis, prefect=prefect, dask=dask)
        show_simulation(results, safe_url(folder))


@app.command()
def compare(before: ResultsFolder, after: ResultsFolder) -> None:
    """Say how two results differ, and whether the data, the study or the versions changed."""
    with _reporting_errors():
        from riesz_pipeline.reporting import comparison, terminal
        from riesz_pipeline.reporting.results import Results

        terminal.show_comparison(comparison.compare(Results.load(before), Results.load(after)))


@app.command()
def verify(
    results: ResultsFolder,
    data: Annotated[str | None, typer.Option(help="The data, if it is not where the results say.")] = None,
    threads: Threads = None,
) -> None:
    """Run the recorded study again without checkpoints. The status is 1 if the numbers don't reproduce."""
    with _reporting_errors():
        from riesz_pipeline.pipeline.verification import altered_files, rerun
        from riesz_pipeline.reporting import comparison, terminal
        from riesz_pipeline.reporting.results import Results
        from riesz_pipeline.storage.folders import Folder

        collect_as_usual()
        recorded = Results.load(results)
        with terminal.progress() as progress:
            found = comparison.compare(recorded, rerun(recorded, data, threads=threads, progress=progress))
        terminal.show_comparison(found)
        altered = altered_files(Folder(results), recorded)
        for name in altered:
            print(f"{name} does not match its checksum. It was edited or damaged after the run.")
        reproduce = found.agree and not altered
        print("The results reproduce." if reproduce else "The results do not reproduce.")
        raise typer.Exit(0 if reproduce else 1)


@app.command()
def init(
    data: Annotated[Path, typer.Argument(help="The data file.", show_default=False)],
    out: Annotated[
        Path | None, typer.Option(help="The study file to write. Left out, NAME.yaml beside the data.")
    ] = None,
    treatment: Annotated[str | None, typer.Option(help="The treatment's column. Left out, a guess.")] = None,
    outcome: Annotated[str | None, typer.Option(help="The outcome's column. Left out, a guess.")] = None,
    time: Annotated[
        str | None, typer.Option(help="For a time to an event, the column of follow-up times.")
    ] = None,
    status: Annotated[
        str | None, typer.Option(help="With --time, the column that says how follow-up ended.")
    ] = None,
) -> None:
    """Write a commented study file from a data file's columns."""
    with _reporting_errors():
        from riesz_pipeline.starter.study_file import AFTER_TREATMENT, starter_study
        from riesz_pipeline.study.sources import expanded

        data, out = expanded(data), out and expanded(out)
        study = out or data.with_name(data.name.partition(".")[0] + ".yaml")
        if study.exists() or study.is_symlink():
            raise Refusal(f"'{study}' exists already. Choose another name with --out.")
        named = {"treatment": treatment, "outcome": outcome, "time": time, "status": status}
        study.write_text(starter_study(data, study.parent, named), encoding="utf-8")
        print(f"Wrote {study}. Correct the columns' roles in it, then run: riesz check {study}")
        print(f"warning: {AFTER_TREATMENT}", file=sys.stderr)


@app.command()
def example(
    name: Annotated[
        str | None, typer.Argument(help="Left out, the examples are listed.", show_default=False)
    ] = None,
    out: Annotated[Path | None, typer.Option(help="The folder to write. Left out, NAME.")] = None,
) -> None:
    """Write an example study with its data."""
    with _reporting_errors():
        from riesz_pipeline import examples

        if name is None:
            print("\n".join(f"{name:<10} {about}" for name, about in examples.EXAMPLES.items()))
            return
        for study in reversed(examples.write(name, (out or Path(name)).expanduser())):
            print(f"Wrote {study}. Run it with: riesz run {study}")


@app.command()
def export(
    results: ResultsFolder,
    out: Annotated[
        str | None, typer.Option(help="A folder or fsspec URL. Left out, export/ in the results folder.")
    ] = None,
) -> None:
    """Write the report as Word, LaTeX and Markdown, and its figures as SVG and PDF."""
    with _reporting_errors():
        from riesz_pipeline.reporting.results import Results

        folder = out or f"{results.rstrip('/')}/export"
        print(f"Wrote {len(Results.load(results).export(folder))} files to {safe_url(folder)}")


@app.command()
def serve(
    studies: Annotated[list[Path], typer.Argument(help="The study files.", show_default=False)],
    cron: Annotated[str, typer.Option(help="When to run, such as '0 6 * * *'.", show_default=False)],
    timezone: Annotated[str, typer.Option(help="The schedule's time zone.")] = "UTC",
    out: Out = None,
    checkpoints: Checkpoints = None,
    dask: Dask = None,
    threads: Threads = None,
    port: Port = 4200,
) -> None:
    """Run studies on a schedule, and keep each run's results. Starts a local server if there is none.

    With several studies, each gets a folder of its name inside --out.
    """
    with _reporting_errors(stopped_status=0):
        from riesz_pipeline.pipeline.analysis import Analysis
        from riesz_pipeline.pipeline.prefect import schedule
        from riesz_pipeline.storage.folders import Folder
        from riesz_pipeline.study.sources import expanded

        folders: dict[Path, str] = {}
        for study in (expanded(each).absolute() for each in studies):
            own = f"{out}/{Analysis(study).name}" if out and len(studies) > 1 else _results_folder(study, out)
            if Folder(own).url in folders.values():
                raise Refusal(f"two of the studies would write to '{own}'. Rename one, or serve it apart.")
            folders[study] = Folder(own).url
        parameters = {
            "checkpoints": checkpoints and Folder(checkpoints).url,
            "dask": dask,
            "threads": threads,
        }

        for place in filter(None, (out, checkpoints)):
            if safe_url(place) != place:
                raise Refusal(
                    f"'{place}' may hold a secret, which Prefect would store. Put that in the environment."
                )

        def announce(url: str) -> None:
            for study, folder in folders.items():
                print(f"Serving {study.name} at '{cron}' ({timezone}). Results go to {folder}.")
            print(f"Watch it at {url}", flush=True)

        schedule.serve(folders, cron, timezone, port, parameters, announce)


@app.command()
def ui(
    port: Port = 4200,
    host: Annotated[
        str, typer.Option(help="The address to listen on. The server has no login.")
    ] = "127.0.0.1",
) -> None:
    """Start a local Prefect server and UI, which `run` and `serve` then use."""
    with _reporting_errors(stopped_status=0):
        from riesz_pipeline.pipeline.prefect.server import started

        print("Starting the Prefect server...", flush=True)
        with started(host, port, temporary=False) as server:
            print(f"The UI is at {server.url.removesuffix('/api')}. Ctrl-C stops it.", flush=True)
            assert server.process is not None
            raise ConnectionError(f"the server ended with status {server.process.wait()}")


@app.command()
def checkpoints(
    store: Annotated[
        str,
        typer.Argument(help="A results folder, a checkpoint folder or an fsspec URL.", show_default=False),
    ],
    prune: Annotated[bool, typer.Option("--prune", help="Remove what no study's latest run uses.")] = False,
    older_than: Annotated[
        float | None,
        typer.Option(
            metavar="DAYS",
            min=0,
            help="With --prune, also remove studies that last ran before that. 0 removes all.",
        ),
    ] = None,
) -> None:
    """Show the size of a checkpoint store, or prune it."""
    with _reporting_errors():
        from riesz_pipeline.graph.store import FileStore
        from riesz_pipeline.storage.folders import Folder

        if older_than is not None and not prune:
            raise Refusal("--older-than goes with --prune.")
        files = FileStore(f"{store}/checkpoints" if "checkpoints" in Folder(store).names() else store)
        if not files.folder.exists():
            raise Refusal(f"'{store}' is not a checkpoint store.")
        if prune:
            print(f"Removed {_in_words(files.prune(older_than))}.")
        print(f"The store holds {_in_words(files.sizes())}.")


@app.command()
def history(
    results: Annotated[str, typer.Argument(help="A results folder or URL.", show_default=False)],
    keep: Annotated[
        int | None, typer.Option(metavar="RUNS", min=1, help="Remove all but the last runs.")
    ] = None,
    older_than: Annotated[
        float | None,
        typer.Option(metavar="DAYS", min=0, max=100_000, help="Remove older runs. The newest always stays."),
    ] = None,
) -> None:
    """List the runs that a results folder keeps, or prune them."""
    with _reporting_errors():
        from riesz_pipeline.results.history import History
        from riesz_pipeline.storage.folders import Folder

        kept = History(Folder(results))
        if not kept.names():
            raise Refusal(f"'{results}' has no history.")
        if keep is not None or older_than is not None:
            with kept.out.turn():
                print(f"Removed {len(kept.prune(keep, older_than)):,} runs.")
        for run in kept.newest_first():
            about = f"{run.results.diagnostics['data']['units']:,} units" if run.results else "damaged"
            print(f"{run.name}  {about}")


def _in_words(sizes: dict[str, int]) -> str:
    count = sum(path.endswith(".arrow") for path in sizes)
    return f"{count:,} checkpoints, {sum(sizes.values()) / 1e6:,.2f} MB"
