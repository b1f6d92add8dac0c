"""No password or token in a URL is recorded, shown or raised."""

import pytest

from riesz_pipeline import Refusal, estimate
from riesz_pipeline.redaction import safe_url, without_secrets
from riesz_pipeline.storage.folders import Folder
from riesz_pipeline.study.sources import described
from tests.helpers import point_data, point_study


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("https://me:hunter2@host/a.csv", "https://***@host/a.csv"),
        ("https://me:hun/t@er#2@host:80/a.csv", "https://***@host:80/a.csv"),
        ("https://hunter2@host/a.csv", "https://***@host/a.csv"),
        ("https://host/a?format=csv&auth=hunter2", "https://host/a?format=csv&auth=***"),
        ("https://host/a?hunter2", "https://host/a?***"),
        ("https://host/a;session=hunter2", "https://host/a;session=***"),
        ("https://host/get?file=hunter2.xlsx", "https://host/get?file=***.xlsx"),
        ("zip://a.csv::ftp://me:hunter2@host/a.zip", "zip://a.csv::ftp://***@host/a.zip"),
    ],
)
def test_a_url_keeps_only_its_safe_parts(url, shown):
    assert safe_url(url) == safe_url(shown) == shown
    assert str(Refusal(f"there is no '{url}'.")) == f"there is no '{shown}'."
    assert "hunter2" not in described(url)


def test_harmless_places_stay_as_they_are():
    harmless = ["s3://lake/year=2020/part-?.csv", "abfss://box@account/a", "postgresql://me@host:5432/db"]
    for place in (*harmless, "http://[::1]:80/a@b.csv", "year=2020/trial.sqlite"):
        assert without_secrets({"database": place}) == {"database": place}
    assert without_secrets({"database": "host=db pwd='a b'"}) == {"database": "host=db pwd=***"}


def test_no_file_of_the_results_holds_a_secret(tmp_path):
    url = f"memory://{tmp_path.name}/data?pass=hunter2.csv"
    Folder(f"memory://{tmp_path.name}").write("data?pass=hunter2.csv", point_data().to_csv().encode())
    scenarios = {"read": {"data": url}, "refused": {"data": "memory://me:hunter2@nowhere/a.csv"}}
    results = estimate(point_study(folds=2, scenarios=scenarios), url, out=tmp_path)
    assert [own is not None for own in results.scenarios.values()] == [True, True, False]
    assert not [file for file in tmp_path.rglob("*") if file.is_file() and b"hunter2" in file.read_bytes()]
