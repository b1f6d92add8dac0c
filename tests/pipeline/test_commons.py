"""What tasks share in memory, and what a run leaves in its store."""

from concurrent.futures import ThreadPoolExecutor

from riesz_pipeline import estimate
from riesz_pipeline.graph.commons import Commons
from riesz_pipeline.graph.store import FileStore
from tests.helpers import point_data, point_study

MEGABYTE = 2**20


def test_a_value_is_made_once_however_many_ask_at_once():
    commons, made = Commons(), []
    with ThreadPoolExecutor(8) as pool:
        values = list(
            pool.map(lambda _: commons.shared("g", 8, lambda: made.append(1) or object()), range(64))
        )
    assert len(made) == len(set(values)) == 1


def test_the_least_recently_used_value_goes_first_and_a_large_one_is_never_kept():
    commons = Commons()
    for key in "abcdae":
        commons.shared(key, 20 * MEGABYTE, lambda: "first")
    commons.shared("large", 40 * MEGABYTE, lambda: "first")
    again = {key: commons.shared(key, 20 * MEGABYTE, lambda: "again") for key in ("a", "b", "large")}
    assert again == {"a": "first", "b": "again", "large": "again"}


def test_without_dask_the_store_holds_no_column_of_the_data(tmp_path):
    data = point_data()
    estimate(point_study(), data, checkpoints=tmp_path)
    store = FileStore(tmp_path)
    stored = {name for path in tmp_path.glob("v1/*.arrow") for name in store.get(path.stem).columns}
    assert "fold" in stored and not stored & set(data)
