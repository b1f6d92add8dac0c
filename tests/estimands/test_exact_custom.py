import numpy as np
import pytest

from tests.exact import assert_exact, table, variations

LEVELS = {"U": [0, 1], "V": [0, 1, 2], "W": [0, 1], "X": [0, 1]}


def random_stage(random):
    """The expressions are also valid Python, which lets the reference evaluate them on its own."""

    def column():
        return str(random.choice(list(LEVELS)))

    given = [name for name in LEVELS if random.random() < 0.7] or ["U"]
    terms = []
    for _ in range(random.integers(1, 4)):
        options = {n: [0, 1, f"min({column()}, 1)", f"max({n} - 1, 0)"][random.integers(4)] for n in given}
        times = [1, -2.5, f"{column()} == 1", f"{column()} - 0.3", f"3 * {column()} + {column()}"][
            random.integers(5)
        ]
        terms.append(
            {"set": {n: value for n, value in options.items() if random.random() < 0.5}, "times": times}
        )
    return {"given": given, "terms": terms} | ({"plus": f"0.7 * {column()}"} if random.random() < 0.4 else {})


def reference(stages):
    def functional(law):
        rows = [dict(zip(law.cells, values, strict=True)) for values in zip(*law.cells.values(), strict=True)]
        response = law.cells["Y"][:, None] * np.ones(law.mass.shape)
        for stage in reversed(stages):
            weighted = (
                law.mass * response * law.cells["C"][:, None] if stage is stages[-1] else law.mass * response
            )
            mass = law.mass * law.cells["C"][:, None] if stage is stages[-1] else law.mass

            def regression(point, stage=stage, weighted=weighted, mass=mass):
                match = np.all([law.cells[name] == point[name] for name in stage["given"]], axis=0)
                return np.nansum(weighted[match], axis=0) / mass[match].sum(axis=0)

            def value(written, row):
                return eval(str(written), {}, row)

            response = np.array(
                [
                    value(stage.get("plus", 0), row)
                    + sum(
                        value(t["times"], row)
                        * regression(row | {n: value(v, row) for n, v in t["set"].items()})
                        for t in stage["terms"]
                    )
                    for row in rows
                ]
            )
        return (law.mass * response).sum(axis=0)

    return functional


@pytest.mark.parametrize("seed", range(40))
def test_random_chains(seed):
    random = np.random.default_rng(seed)
    stages = [random_stage(random) for _ in range(random.integers(1, 5))]
    data = table(LEVELS | {"C": [0, 1], "Y": [0, 1] if seed % 2 else [-1, 3]}, seed, leaves=[("C", 0)])
    data = data.assign(w=random.uniform(0.5, 2, len(data)), site=random.integers(0, 50, len(data)))
    study = {
        "columns": {"outcome": "Y", "observed": "C", "weights": "w", "cluster": "site"},
        "estimands": {"chain": {"kind": "custom", "stages": stages}},
        "estimators": ["tmle", "one_step"],
    }
    options = variations()
    for keys, influence in (options[0], options[2 + seed % (len(options) - 2)]):
        assert_exact(study | keys, data, {"chain": reference(stages)}, influence, tolerance=1e-5)


def test_functions_and_a_group():
    stage = {
        "given": ["U", "V"],
        "terms": [{"set": {"V": lambda d: np.minimum(d.V + 1, 2)}, "times": lambda d: 1 + d.W}],
    }
    study = {
        "columns": {"outcome": "Y"},
        "estimands": {"own": {"kind": "custom", "stages": [stage], "within": "X == 1", "reads": ["W"]}},
    }

    def functional(law):
        def value(h):
            return (1 + h["W"]) * law.mean("Y", {"U": h["U"], "V": min(h["V"] + 1, 2)})

        return law.over("U", {"X": 1}, lambda u: law.over("V", u, lambda v: law.over("W", v, value)))

    assert_exact(study, table(LEVELS | {"Y": [0, 1]}), {"own": functional})
