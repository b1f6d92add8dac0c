"""Which of a treatment's levels is the control, going by their names."""

import re
from collections.abc import Mapping

from riesz_pipeline.cells.column_types import fold_label

# The surest words come first. "Drug + placebo" names a control less surely than "Placebo" does.
_CONTROLS = (
    r"^(\d+ )?(matching )?(placebo|pbo|plac|sham|vehicle|control|ctrl|ctl)( arm| group)?$",
    r"\b(placebo|pbo|plac|pla|sham|vehicle|saline|dummy)\b",
    r"\b(controls?|ctrl|ctl|comparator|comparison|reference|ref|holdout)\b",
    r"\b(usual|routine|soc|tau|bsc|wait ?(ing )?list|observation|obs|untreated|unexposed|unvaccinated)\b",
    r"^(\d+ )?(no|not|non\w*|never|without)\b|^0( ?[a-zμ]+)?$",
    r"\b(standard|std|conventional|supportive|baseline|old|before|off)\b",
)
_TREATED = r"\b(active|drug|treat\w*|trt|intervention|experimental|exposed|vaccin\w+|test|new|variant)\b"


def control_arm(names: Mapping[float, str]) -> float | None:
    """The code of the one level whose name says that it is the control, or None."""
    words = {code: re.sub(r"[\W_]+", " ", fold_label(name)).strip() for code, name in names.items()}
    for pattern in _CONTROLS:
        matching = [code for code in words if re.search(pattern, words[code])]
        if len(matching) == 1:
            return matching[0]
    others = [code for code in words if not re.search(_TREATED, words[code])]
    return others[0] if len(others) == 1 else None
