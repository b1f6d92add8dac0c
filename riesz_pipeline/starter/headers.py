"""What a column's name suggests, by the habits of trials (CDISC's ADaM), surveys and panels."""

import re


def _any_case(pattern: str) -> re.Pattern[str]:
    """A pattern for a whole header, in which `_` stands for any mark between words, or none."""
    return re.compile(pattern.replace("_", "[_ .]?"), re.IGNORECASE)


_NUMBERED = "_(n|no|nr|num|number|id)?"
_VISIT = "(a|study_)?(visit|period|occasion|session|time_point|week|wk|month|day|time|t)"
VISIT = _any_case(_VISIT + _NUMBERED)
# These may be a person's visits too, or else surveys of other people.
PERIOD = _any_case(f"({_VISIT}|wave|round|cycle|year|yr|quarter|(visit_)?date){_NUMBERED}")
START = _any_case("t_start|start(_(time|day|t))?|t0|time_0|begin|from")
PERSON = _any_case(
    "id|(p|pt|pat|u?subj)_id|seqn|mrn|(subject|patient|person|participant|respondent)_(id|no|nr|number)?"
)

# In each tuple, the likelier comes first.
SURVEY_WEIGHTS = (
    _any_case("wtmec.*"),
    _any_case(
        r"wt(int|s[a-z]+|dr[a-z]*)\d.*|wtintprp|wtfa(_a)?|_llcpwt|perwt(\d\df)?|pwgtp|p_weight|pspwght"
        "|(survey|svy|samp|sample|sampling|design|final|person|analysis)_(weight|wght|wgt|wt)s?"
    ),
)
# A survey's, or a body's.
WEIGHT = _any_case("(weight|wght|wgt|wt)s?")
REPLICATE_WEIGHT = _any_case(r"(wt.rep|rep_(wt|wgt|weight)p?|pwgtp)_\d+")
CLUSTER = _any_case(f"(sdmv|var|p|_)psu{_NUMBERED}|cluster{_NUMBERED}")
STRATA = _any_case(f"sdmvstra|_ststr|varstr|pstrat|(survey_)?strat(a|um)?{_NUMBERED}")
CODES = _any_case(f"(site|cent(re|er)|hospital|clinic|region|state|country)(_code|{_NUMBERED})|.*code")
AMOUNT = re.compile(
    r"(^|[\W_])(age|n|num|number|count|score|dose|years?|yrs|months|weeks|days|visits|size|base)($|[\W_\d])",
    re.IGNORECASE,
)
DATE = re.compile(r"(?i:(^|[\W_])(date|dob|dt|datetime|timestamp)($|[\W_]))|^[A-Z0-9]{1,6}DT[MC]?$")

TREATMENTS = (
    _any_case("^trt(01)?p$"),
    re.compile(r"treat|trt|^arm$|expos|drug|interv|^a$", re.IGNORECASE),
)
OUTCOMES = (
    re.compile("^CHG$"),
    re.compile("^AVAL$"),
    re.compile(r"outcome|^y$|death|died|event|respon(?!dent)|relapse", re.IGNORECASE),
)

# ADaM writes a flag as Y or blank, and fixes the names below.
FLAG = _any_case(".+fl")
POPULATION_FLAG = _any_case(r"(itt|mitt|fas|saf|eff|pprot|pp|rand|enrl|compl?\d*)f[ln]")
ANALYSIS_FLAG = _any_case("anl01fl")
ADAM_ARM = _any_case(r"trt(\d\d)?[pa]n?|(act)?arm(cd)?")
ADAM_RESULT = _any_case(
    r"avalc?|avalcat\d|p?chg(cat\d)?|r2base|cnsr|evntdesc|cnsdtdsc|ady|avisitn?|visit(num)?|dtype|ablfl"
    r"|anl\d\dfl|crit\d+(f[ln])?|dthfl|disconfl|dsraefl|trtdurd?|cumdose|avgdd|eo[st]stt|dc[st]reas|dcdecod"
)
