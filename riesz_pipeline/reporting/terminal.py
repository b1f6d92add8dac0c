"""Progress, results and plans on the terminal. Users' names are always plain text, never Rich markup."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    SpinnerColumn,
    TextColumn,
    TimeElapsedColumn,
)
from rich.table import Table as Grid
from rich.text import Text

from riesz_pipeline.reporting import monitoring, sensitivity, tables
from riesz_pipeline.reporting.blocks import Block, Paragraph, Table, filled
from riesz_pipeline.reporting.comparison import RunComparison
from riesz_pipeline.results.run import RunResults


def _plain(text: str, style: str = "") -> Text:
    """The text without control characters, which could move the cursor or recolour the terminal."""
    return Text(re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text), style)


def _say(text: str, style: str = "", *, stderr: bool = False) -> None:
    Console(stderr=stderr).print(_plain(text, style), soft_wrap=True)


def _show(*blocks: Block) -> None:
    for block in filled(blocks):
        if isinstance(block, Table):
            _show_table(block)
        elif isinstance(block, Paragraph):
            _say(block.text)


def _show_table(table: Table) -> None:
    shown = Grid(box=box.SIMPLE_HEAD)
    for i, title in enumerate(table.header):
        shown.add_column(title, justify="left" if i < table.words else "right", overflow="fold")
    for row in table.rows:
        shown.add_row(*map(_plain, row))
    console = Console()
    if not console.is_terminal:
        console = Console(width=200)
    console.print(shown)
    if table.note:
        _say(table.note, "dim")


@contextmanager
def progress() -> Iterator[Callable[[int, int, str], None]]:
    """A live bar on a terminal, and a line for each quarter of the work in a log."""
    console, said = Console(stderr=True), set[object]()
    columns = (
        SpinnerColumn(),
        BarColumn(24),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
    )
    with Progress(
        *columns,
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=sys.stdout.isatty(),
    ) as bar:
        line = bar.add_task("validating", total=None)

        def report(done: int, total: int, title: str) -> None:
            bar.update(line, completed=done, total=total or None, description=_plain(title).plain)
            milestone = 4 * done // total if total else title
            if not console.is_terminal and milestone not in said:
                said.add(milestone)
                _say(f"{done}/{total} tasks: {title}" if total else title, stderr=True)

        yield report


def _show_notes(guesses: list[str], warnings: list[dict[str, str]]) -> None:
    for guess in guesses:
        _say(f"note: {guess}", "dim", stderr=True)
    for warning in warnings:
        _say(f"warning ({warning['where']}): {warning['message']} {warning['remedy']}", "yellow", stderr=True)


def show_estimates(results: RunResults) -> None:
    """Prints the estimates as soon as they are known."""
    _show(tables.prepared(results.diagnostics["data"]), tables.estimates(results))
    _show(*tables.joint_tests(results), *sensitivity.tables(results), monitoring.sequences(results))
    sys.stdout.flush()


def show_results(results: RunResults, folder: str) -> None:
    """What `riesz run` prints after the estimates."""
    if results.changes:
        _show(*monitoring.changes(results.changes))
    for alert in monitoring.alerts(results):
        _say(alert, "bold red", stderr=True)
    _show_notes(results.diagnostics["guesses"], results.warnings)
    _say(
        f"{results.tasks['computed']} tasks computed, {results.tasks['reused']} reused. "
        f"Results and report.html are in {folder}"
    )


def show_tables(blocks: list[Block], guesses: list[str], warnings: list[str]) -> None:
    """Prints titled tables and paragraphs, with the notes and warnings on the standard error."""
    for block in filled(blocks):
        if isinstance(block, Table):
            _say(block.title, "bold")
        _show(block)
    _show_notes(guesses, [])
    for warning in warnings:
        _say(f"warning: {warning}", "yellow", stderr=True)


def show_plan(plan: dict[str, Any]) -> None:
    """What `riesz check` prints."""
    _show(tables.prepared(plan["data"]), tables.data(plan["data"]))
    meanings = [[name, about["words"]] for name, about in plan["estimands"].items()]
    _show(Table(["Estimand", "Meaning"], meanings, words=2))
    _show(*tables.inferred(plan["inferred"], most_names=40))
    _show_notes(plan["guesses"], plan["warnings"])
    for name, own in plan.get("scenarios", {}).items():
        _say(f"Scenario {name}: {own['data']['units']:,} units.")
        _show_notes([guess for guess in own["guesses"] if guess not in plan["guesses"]], own["warnings"])
    _say(
        f"The study is valid. Estimators: {', '.join(plan['estimators'])}. Folds: {plan['folds']}. "
        f"Splits: {plan['repeats']}. Fits a fold: {len(plan['fits']):,}."
    )


def show_comparison(comparison: RunComparison) -> None:
    """What `riesz compare` and `riesz verify` print."""
    _show(comparison.estimates, comparison.causes)
    _say(comparison.verdict)
