"""The private names of other libraries still do what we use them for."""

import tomllib
from concurrent.futures import ThreadPoolExecutor

import numpy  # noqa: F401  It loads the BLAS that there is to limit.
import pytest
from packaging.requirements import Requirement
from prefect.events import emit_event
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from pydantic import BaseModel
from threadpoolctl import ThreadpoolController

from riesz_pipeline.private_names import drain_worker, let_go_of_blas, skipped_by_validation
from tests.processes import DEADLINE, ROOT, wait_for
from tests.servers import post


@pytest.mark.parametrize("mark", [skipped_by_validation, lambda init: init], ids=["marked", "unmarked"])
def test_validation_skips_only_a_marked_init(mark):
    calls = []

    class Model(BaseModel):
        size: int

        @mark
        def __init__(self, **keys):
            calls.append(keys)
            super().__init__(**keys)

    assert Model.model_validate({"size": 3}).size == 3
    assert calls == ([] if mark is skipped_by_validation else [{"size": 3}])


def test_another_thread_can_limit_blas_once_this_one_lets_go():
    blas = ThreadpoolController().select(user_api="blas")
    if not blas.info():
        pytest.skip("this BLAS can't be limited")
    let_go_of_blas(blas)
    with blas.limit(limits=2), ThreadPoolExecutor(1) as other_thread:
        let_go_of_blas(blas)
        other_thread.submit(blas.limit, limits=1).result()
        assert {library["num_threads"] for library in blas.info()} == {1}
        let_go_of_blas(blas)
    let_go_of_blas(blas)


@pytest.mark.parametrize("worker", [EventsWorker, APILogWorker])
def test_a_drained_worker_is_replaced(served, worker):
    before = worker.instance()
    assert worker.instance() is before
    drain_worker(worker, DEADLINE)
    assert worker.instance() is not before


def test_a_drained_worker_has_sent_what_it_held(served):
    drain_worker(EventsWorker, DEADLINE)
    emit_event("held", {"prefect.resource.id": "test"})
    drain_worker(EventsWorker, DEADLINE)
    assert (
        wait_for(lambda: post(f"{served}/events/filter", filter={"event": {"name": ["held"]}})["total"]) == 1
    )


@pytest.mark.parametrize("library", ["prefect", "pydantic", "threadpoolctl"])
def test_each_library_has_an_upper_bound(library):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (requirement,) = (each for each in map(Requirement, declared) if each.name == library)
    assert {each.operator for each in requirement.specifier} == {">=", "<"}
