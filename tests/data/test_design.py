"""Clusters, weights and sampling that leave a fit without what it needs."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from riesz_pipeline import Study, check, estimate
from riesz_pipeline.cohort.clusters import with_clusters
from riesz_pipeline.cohort.validation import validate
from tests.helpers import assert_near_truth, codes, numbers, point_data, point_study, refusal

CELLS = {"outcome": "cells", "representer": "cells"}


def sites(n=1800):
    """The site confounds an effect of 1."""
    random = np.random.default_rng(0)
    site = random.integers(12, size=n)
    level = random.permutation(np.linspace(-1.5, 1.5, 12))[site]
    a = random.binomial(1, expit(level))
    data = pd.DataFrame({"site": site, "A": a, "Y": random.normal(a + 3 * level), "beds": 100 + 7 * site})
    data["name"] = "site " + data.site.astype(str)
    data["ward"] = data.name + random.choice([" east", " west"], n)
    return data.assign(row=np.arange(n) % 4).join(pd.get_dummies(site, prefix="is", drop_first=True))


def by_site(baseline, **keys):
    return point_study({"baseline": baseline, "cluster": "site"}, **keys)


@pytest.mark.parametrize(
    ("baseline", "keys"),
    [
        (["site"], {}),
        (["name"], {}),
        (["ward"], {}),
        ([f"is_{j}" for j in range(1, 12)], {}),
        (["beds"], {"learners": CELLS}),
        (["name"], {"folds": "row"}),
    ],
)
def test_folds_split_the_clusters_that_a_covariate_identifies(baseline, keys):
    data = sites()
    results = estimate(by_site(baseline, **keys), data)
    assert_near_truth(results.estimates[0], 1, largest_error=0.1)
    totals = results.influence.iloc[:, 0].groupby(data.site).sum()
    clustered = np.sqrt(12 / 11 * (totals**2).sum()) / len(data)
    assert results.estimates[0]["std_error"] == pytest.approx(clustered)


def test_folds_split_the_clusters_that_sampling_depends_on():
    data = validate(Study.load(point_study({"baseline": ["name", "site"]})), sites()).data
    assert len(set(with_clusters(data, "site", [], ["A"]).fold_groups)) == 12
    assert len(set(with_clusters(data, "site", [], ["A"], ["name"]).fold_groups)) == data.size


def test_given_folds_may_not_hide_a_level():
    assert "keeps whole levels of name" in refusal(by_site(["name"], folds="beds"), sites())


def test_where_whole_clusters_are_treated_only_their_labels_are_refused():
    data = sites().assign(A=lambda rows: rows.site % 2)
    assert "can't be told apart" in refusal(by_site(["name"]), data)
    assert not any("folds split" in guess for guess in check(by_site(["beds"]), data)["guesses"])


def test_an_arm_or_subgroup_in_one_cluster_has_no_variance():
    assert "in one cluster" in refusal(by_site([]), sites().assign(A=lambda rows: 1 * (rows.site == 3)))
    assert "in one cluster" in refusal(by_site([], estimands={"ate": {"kind": "ate", "by": "name"}}), sites())


class TestZeroWeights:
    data = point_data()
    study = point_study({"weights": "w"}, folds=1)

    def test_they_leave_the_estimate_of_the_other_rows(self):
        weighted = self.data.assign(
            w=1.0 * (self.data.index >= 100), Y=self.data.Y.where(self.data.index >= 100, 9)
        )
        found, wanted = estimate(self.study, weighted), estimate(self.study, weighted[100:])
        np.testing.assert_allclose(numbers(found), numbers(wanted), rtol=0.01)

    def test_an_arm_without_weight_is_refused(self):
        assert "weight zero" in refusal(self.study, self.data.assign(w=self.data.A))

    def test_a_subgroup_without_weight_has_no_row(self):
        study = self.study | {"estimands": {"ate": {"kind": "ate", "by": "V"}}}
        assert [row["subgroup"] for row in estimate(study, self.data.assign(w=self.data.V)).estimates] == [1]


class TestUnsampled:
    data = point_data(1200).assign(g=np.arange(1200) % 12, half=np.arange(1200) // 12 % 2)

    def study(self, given, **columns):
        return point_study(columns, two_phase={"indicator": "R", "given": given, "learner": "glm"})

    @pytest.mark.parametrize(
        ("never", "given"), [("V == 1", ["V"]), ("V + A == 2", ["V", "A"]), ("V == 1", ["Y"])]
    )
    def test_a_stratum_is_refused(self, never, given):
        data = self.data.assign(R=self.data.half * ~self.data.eval(never))
        assert "V = 1" in refusal(self.study(given), data)

    def test_a_tail_gets_a_warning(self):
        plan = check(self.study(["X"]), self.data.assign(R=self.data.half * (self.data.X < 1)))
        assert "unsampled_stratum" in {warning["code"] for warning in plan["warnings"]}

    def test_phase_two_may_draw_whole_clusters(self):
        data = self.data.assign(R=self.data.g % 2)
        results = estimate(self.study(["V"], cluster="g"), data)
        assert_near_truth(results.estimates[0], 1, largest_error=0.2)
        assert "unsampled_stratum" in codes(results)
        assert "nothing stands for them" in refusal(self.study(["g"], cluster="g"), data)
