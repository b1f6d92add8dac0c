import numpy as np

from riesz_pipeline.cells.source import Places
from riesz_pipeline.cohort.panel import Panel
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.study.timeline import wide_name


def test_one_person_can_be_several_units_that_start_in_different_periods():
    data = Dataset({"age": np.array([50.0, np.nan, 50, 61]), "dose": np.array([1.0, 2, 3, 4])}, {}, 4)
    rows = np.array([[0, 1, 2, 3], [1, 2, -1, -1]])
    panel = Panel(rows, person_of_row=np.array([0, 0, 0, 1]), person_of_unit=np.array([0, 0, 0, 1]))
    wide = panel.widened(data, ("dose",), skipped=(), places=Places())
    np.testing.assert_array_equal(wide["age"], [50, 50, 50, 61])
    np.testing.assert_array_equal(wide[wide_name("dose", 1)], [1, 2, 3, 4])
    np.testing.assert_array_equal(wide[wide_name("dose", 2)], [2, 3, np.nan, np.nan])
