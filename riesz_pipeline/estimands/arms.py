"""Each level of a treatment: its mean, and its contrast with a reference level."""

from riesz_pipeline.data.formulas import ONE
from riesz_pipeline.errors import Problem, Refusal
from riesz_pipeline.estimands.contrasts import check_outcome_scale
from riesz_pipeline.estimands.estimand import Estimand, Part, Row, Setting
from riesz_pipeline.estimands.means import mean_curve
from riesz_pipeline.estimands.subgroups import subgroups
from riesz_pipeline.estimands.words import quoted, within
from riesz_pipeline.notes import guess
from riesz_pipeline.study import estimands as declared
from riesz_pipeline.study.policies import Policy


def arms(setting: Setting, spec: declared.Arms) -> Estimand:
    """`kind: arms`. Over several periods, each level is given throughout."""
    data, first = setting.data, setting.timeline[1].treatment
    codes = data.levels(first[0]) if len(first) == 1 else None
    if codes is None or len(codes) < 2:
        raise Refusal("arms needs one treatment with a few levels. For a continuous dose, use dose_response.")
    levels = {code: data.kind(first[0]).level(code) for code in codes}
    reference = codes[0] if spec.reference is None else data.code(first[0], spec.reference)
    if reference not in levels:
        raise Refusal(
            Problem(
                f"reference: '{first[0]}' has no level '{spec.reference}'.", data.describe_levels(first[0])
            )
        )
    if spec.reference is None:
        guess(f"The reference level of '{first[0]}' is {levels[reference]} (reference).")
    check_outcome_scale(setting, spec.contrast)

    rows: list[Row] = []
    for fields, group in subgroups(setting, spec.by_columns):
        means: dict[float, list[Row]] = {}
        for code, level in levels.items():
            chains = mean_curve(setting, Policy(set=level), group, spec.by_columns)
            means[code] = setting.rows(
                "mean", {"mean": chains}, fields | {"term": "mean", "arm": level}, group, kind="mean"
            )
            rows += means[code]
        names = ("treated", "control") if group == ONE else ("(treated / share)", "(control / share)")
        expression = declared.contrast_expression(spec.contrast, *names)
        for code in (code for code in levels if code != reference):
            for own, other in zip(means[code], means[reference], strict=True):
                parts: dict[str, Part] = {"treated": own.parts["mean"], "control": other.parts["mean"]}
                parts |= {} if group == ONE else {"share": own.parts["share"]}
                rows.append(Row(own.fields | {"term": spec.contrast}, expression, parts, spec.contrast))
    words = (
        f"The {setting.measure} if {setting.wording.treatment} were set to each level, and its "
        f"{spec.contrast.replace('_', ' ')} "
        f"against that under {quoted(setting, levels[reference])}{within(setting, spec.by_columns)}."
    )
    return Estimand(words, setting.assumptions(), rows)
