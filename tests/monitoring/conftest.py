import pytest


@pytest.fixture(autouse=True)
def without_figures(request, monkeypatch):
    """Drawing is nine tenths of a small run. A test whose name says `plot` gets them."""
    if "plot" not in request.node.name:
        monkeypatch.setattr("riesz_pipeline.reporting.report.images", lambda results: {})
