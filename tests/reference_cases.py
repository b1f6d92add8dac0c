"""Runs a checker of reference cases with forks in place of fresh commands, which spend their time importing.

python -m tests.reference_cases CHECKER [ITS ARGUMENTS]
"""

import runpy
import subprocess
import sys
from itertools import count
from unittest.mock import patch

from tests.processes import Forked

# Every case gets its report, and one in so many its figures too.
_DRAWN = 4
_RUNS = count()


def forked(command, **_):
    with Forked(*command[1:], draws=next(_RUNS) % _DRAWN == 0) as run:
        return subprocess.CompletedProcess(command, run.wait(), "", run.stderr)


if __name__ == "__main__":
    sys.argv = sys.argv[1:]
    checker = runpy.run_path(sys.argv[0])
    with patch("subprocess.run", forked):
        sys.exit(checker["main"]())
