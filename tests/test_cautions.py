import ast
from pathlib import Path
from string import Formatter

from data_contracts.generate import warnings_page
from riesz_pipeline import Refusal, estimate
from riesz_pipeline.cautions import CAUTIONS
from tests.helpers import point_data, point_study

ROOT = Path(__file__).parent.parent


def test_the_manual_has_the_catalogue():
    assert (ROOT / "docs" / "warnings.md").read_text(encoding="utf-8") == warnings_page()


def test_each_message_is_given_somewhere_with_the_values_that_it_needs():
    # The results give this one themselves, from their record of the scenarios.
    given = {("scenario_refused", "")}
    for path in (ROOT / "riesz_pipeline").rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            named = isinstance(call, ast.Call) and ast.unparse(call.func).rpartition(".")[2] == "warn"
            if named and isinstance(call.args[0], ast.Constant):
                code, variant = [*(argument.value for argument in call.args), ""][:2]
                needed = {
                    field for _, field, _, _ in Formatter().parse(CAUTIONS[code].messages[variant]) if field
                }
                assert {keyword.arg for keyword in call.keywords} == needed, (path.name, code)
                given.add((code, variant))
    assert given == {(code, variant) for code, caution in CAUTIONS.items() for variant in caution.messages}


def test_like_warnings_are_one_with_its_remedy():
    data = point_data()
    gappy = {f"X{j}": data.X.mask(data.index % 40 == j) + (data.index % (j + 2)) for j in range(12)}
    study = point_study({"baseline": list(gappy)}, missing={"covariates": "impute"})
    warnings = estimate(study, data.assign(**gappy)).warnings
    assert [warning["code"] for warning in warnings] == ["missing_values", "imputed"]
    for warning in warnings:
        assert "'X0'" in warning["message"] and "Likewise 11 more: 'X1', 'X2'" in warning["message"]
        assert warning["remedy"] == CAUTIONS[warning["code"]].remedy


def test_like_problems_are_one_line():
    problems = [f"column 'L{j}' is missing in {j + 1} row{'s' * (j > 0)} (row {j})." for j in range(188)]
    refusal = Refusal(*problems, "folds: too many.")
    count, first, second = str(refusal).splitlines()
    assert (count, second) == ("189 problems:", "- folds: too many.")
    assert first.startswith("- column 'L0' is missing in 1 row (row 0). Likewise 187 more: 'L1', 'L2',")
    assert len(refusal.problems) == 189
