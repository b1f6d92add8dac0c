"""Every warning, in one catalogue: its code, when it is given, what it says, and what to do about it.

`warn("rare_outcome", "followers", count=3)` gives one. The manual's table is written from this folder.
"""

from riesz_pipeline.cautions.data import OF_THE_DATA
from riesz_pipeline.cautions.fit import OF_THE_FIT
from riesz_pipeline.cautions.small_samples import OF_SMALL_SAMPLES
from riesz_pipeline.cautions.sources import OF_SOURCES
from riesz_pipeline.cautions.support import OF_SUPPORT

# Codes that stored results may hold, and that no run gives any more.
RETIRED = {
    "ratio_not_positive": "A ratio was zero or negative. It now gets Fieller's interval",
}

CAUTIONS = OF_SOURCES | OF_THE_DATA | OF_SUPPORT | OF_SMALL_SAMPLES | OF_THE_FIT
