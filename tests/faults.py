"""Seeded faults against scheduled runs, on a disk and on S3.

    python -m tests.faults --faults 1000 --state results/faults

Every finished result must equal the undisturbed one, a reader must always get one whole run, and no run
of the history may be lost. Faults come in chapters, each with a new folder, and a stopped campaign resumes.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from functools import cache, cached_property
from pathlib import Path
from unittest.mock import patch

import numpy as np

from riesz_pipeline import Results, estimate
from riesz_pipeline.results.history import History
from riesz_pipeline.storage.folders import Folder
from tests.helpers import point_data, point_study
from tests.launcher import Fault
from tests.processes import RIESZ, Forked, background, free_port, save, wait_for
from tests.servers import Cluster, bucket, object_store

STUDY, DATA = point_study(folds=2), point_data(2000)
IN_PROCESS = {
    "kill at a time": 4,
    "kill at a write": 10,
    "full store": 8,
    "passing errors": 6,
    "damage before": 8,
    "damage during": 6,
    "two runs": 6,
}
CHAPTER = IN_PROCESS | {"lost worker": 1, "restarted server": 1}
# About how many writes, renames and removals a run makes, on a disk and on S3.
_WRITES = {True: 69, False: 31}


@cache
def undisturbed(size):
    return estimate(STUDY, DATA[:size])


def assert_undisturbed(results):
    expected = undisturbed(results.diagnostics["data"]["units"])
    assert results.estimates == expected.estimates
    assert results.influence.equals(expected.influence) and results.rows.equals(expected.rows)


class Services(ExitStack):
    """A Prefect server that can be restarted on its port, and a Dask cluster. Each starts on first use."""

    @cached_property
    def port(self):
        port = free_port()
        self.start_server(port)
        return port

    def start_server(self, port):
        # Every forked run imports this module, and needs no Prefect.
        from riesz_pipeline.pipeline.prefect.server import started

        self.server = self.enter_context(started(port=port))

    @cached_property
    def cluster(self):
        cluster = self.enter_context(Cluster())
        self.workers = [cluster.add_worker()]
        return cluster

    def restart_server(self):
        self.server.process.kill()
        self.server.process.wait()
        self.start_server(self.port)

    def replace_worker(self):
        self.workers.pop().kill()
        self.workers.append(self.cluster.add_worker())


class Chapter:
    """One results folder, and what must still be in it."""

    def __init__(self, out, scratch, random, services=None):
        self.out, self.scratch, self.random, self.services = Folder(out), Path(scratch), random, services
        self.history, self.kept = History(self.out), {}
        self.size, self.latest_is_damaged, self.seconds = 200, False, 1.0
        self.tally = Counter()

    def run(self, kinds):
        self.suffer("nothing")
        start = time.monotonic()
        self.suffer("nothing")
        self.seconds = time.monotonic() - start
        for kind in [*self.random.permutation(kinds).tolist(), "nothing"]:
            self.suffer(kind)
        for name, content in self.kept.items():
            assert self.out.read(f"history/{name}/results.json") == content
            assert_undisturbed(self.history.results(name))
        return self.tally

    def suffer(self, kind):
        statuses = getattr(self, kind.replace(" ", "_"))()
        self.tally[f"{kind}: {'finished' if not any(statuses) else 'stopped'}"] += 1
        names = self.history.names()
        assert self.kept.keys() <= set(names), "history is lost"
        new = [name for name in names if name not in self.kept and self.history.results(name)]
        assert statuses.count(0) <= len(new) <= len(statuses), (kind, statuses, new)
        self.kept |= {name: self.out.read(f"history/{name}/results.json") for name in new}
        if not any(statuses):
            self.latest_is_damaged = False
            latest = Results.load(self.out.url)
            assert latest.diagnostics["data"]["units"] - self.size in range(len(statuses))
            assert (
                repr(latest.estimates[0]["estimate"]) in self.out.read("estimates.csv").to_pybytes().decode()
            )
            # After a run that stopped, the same data comes again, and meets what that run left.
            self.size += 2 * int(self.random.random() < 0.8)
        self.look()

    def look(self):
        if self.kept and not self.latest_is_damaged:
            assert_undisturbed(Results.load(self.out.url))

    def command(self, offset=0):
        (folder := self.scratch / str(offset)).mkdir(exist_ok=True)
        return "run", save(folder, STUDY, DATA[: self.size + offset]), "--out", self.out, "--keep-history"

    def forked(self, offset=0, **options):
        return Forked(*self.command(offset), "--no-prefect", draws=False, **options)

    def finish(self, *runs, allowed=(0,)):
        """Reads the results all the while."""
        while any(run.poll() is None for run in runs):
            self.look()
            time.sleep(0.1 if isinstance(runs[0], Forked) else 1)
        for run in runs:
            errors = run.stderr if isinstance(run, Forked) else (self.scratch / "errors").read_text()
            assert run.poll() in allowed and "Traceback" not in errors, errors
        return [run.poll() for run in runs]

    def at_a_write(self, action, allowed):
        at = int(self.random.integers(_WRITES[self.out.is_local]))
        with self.forked(
            gate=Fault(action, at, seed=int(self.random.integers(2**31)), out=self.out.url)
        ) as run:
            return self.finish(run, allowed=allowed)

    def nothing(self):
        with self.forked() as run:
            return self.finish(run)

    def kill_at_a_time(self):
        with self.forked() as run:
            time.sleep(self.random.uniform(0, self.seconds))
            run.process.kill()
            return self.finish(run, allowed=(0, -9))

    def kill_at_a_write(self):
        return self.at_a_write("kill", (0, -9))

    def full_store(self):
        return self.at_a_write("fill", (0, 1))

    def passing_errors(self):
        return self.at_a_write("hiccup", (0,))

    def damage_before(self):
        self.latest_is_damaged = True
        Fault("damage", 0, seed=int(self.random.integers(2**31)), out=self.out.url).damage(latest=True)
        return self.nothing()

    def damage_during(self):
        return self.at_a_write("damage", (0, 1))

    def two_runs(self):
        with self.forked() as first, self.forked(1) as second:
            return self.finish(first, second)

    def as_a_flow(self, fault, allowed, *, dask):
        """The fault strikes once the run has stored a few checkpoints."""
        self.size += 2
        store, services = self.out / "checkpoints/v1", self.services
        enough = len(store.names()) + int(self.random.integers(1, 8))
        env = {"PREFECT_API_URL": f"http://127.0.0.1:{services.port}/api"}
        command = (RIESZ, *self.command(), *(("--dask", services.cluster.address) if dask else ()))
        with (
            (self.scratch / "errors").open("w") as errors,
            background(*command, env=env, stderr=errors) as run,
        ):
            wait_for(lambda: len(store.names()) >= enough or run.poll() is not None)
            fault()
            return self.finish(run, allowed=allowed)

    def lost_worker(self):
        return self.as_a_flow(self.services.replace_worker, (0,), dask=True)

    def restarted_server(self):
        """A run that can't report to the server may fail, though its results stand."""
        return self.as_a_flow(self.services.restart_server, (0, 1), dask=False)


def short_of_memory(folder, megabytes):
    """Runs 20,000 rows under each limit. A run that stops says why, and leaves the last results whole."""
    study, data, out, tally = STUDY | {"learners": {}}, point_data(20_000), folder / "out", Counter()
    file = save(folder, study, data)
    expected = estimate(file)
    last = estimate(STUDY, DATA, out=out)
    for limit in (*megabytes, None):
        shell = f'ulimit -v {limit * 1000 if limit else "-H"} >/dev/null; exec "$@"'
        command = ["sh", "-c", shell, "sh", RIESZ, "run", file, "--no-prefect", "--out", out]
        run = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
        if run.returncode:
            assert limit and run.returncode == 1 and "failed: out of memory" in run.stderr, run.stderr
            assert "Traceback" not in run.stderr
        else:
            last = expected
        found = Results.load(out)
        assert found.estimates == last.estimates and found.influence.equals(last.influence)
        tally[f"little memory: {'stopped' if run.returncode else 'finished'}"] += bool(limit)
    return tally


def main():
    from prefect.settings import PREFECT_HOME, temporary_settings

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--state", type=Path, default=Path("results/faults"))
    asked = parser.parse_args()
    asked.state.mkdir(parents=True, exist_ok=True)
    kinds, total = list(Counter(CHAPTER).elements()), Counter()
    with (
        tempfile.TemporaryDirectory() as home,
        patch.dict(os.environ, {"PREFECT_HOME": home}),
        temporary_settings({PREFECT_HOME: home}),
        object_store() as endpoint,
        Services() as services,
    ):
        for number in range(-(-asked.faults // len(kinds))):
            done = asked.state / f"{asked.seed}-{number}.json"
            if not done.exists():
                with tempfile.TemporaryDirectory() as scratch:
                    out = bucket(endpoint) if number % 4 == 1 else f"{scratch}/out"
                    chapter = Chapter(out, scratch, np.random.default_rng([asked.seed, number]), services)
                    done.write_text(json.dumps(chapter.run(kinds)))
            total.update(json.loads(done.read_text()))
            print(f"{(number + 1) * len(kinds):,} faults, and nothing wrong or lost", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        total.update(short_of_memory(Path(scratch), range(300, 1001, 50)))
    for outcome, count in sorted(total.items()):
        print(f"{outcome}: {count}")


if __name__ == "__main__":
    main()
