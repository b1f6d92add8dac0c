"""The `riesz` command, made to stand still at a chosen point so that a test can act there without a race."""

import os
import re
import resource
import signal
import sys
import time
from itertools import count
from pathlib import Path

from riesz_pipeline.cli import app

CHECKPOINT, REPORT = r"\.arrow\.\w+\.tmp$", r"report\.html$"


class Gate:
    """Lets a process open `allowed` files whose paths match, and holds it at the next until `open`."""

    def __init__(self, folder, pattern, allowed=0):
        self.folder, self.pattern, self.allowed = Path(folder), pattern, int(allowed)
        self.folder.mkdir(exist_ok=True)

    def reached(self):
        return (self.folder / "reached").exists()

    def open(self):
        (self.folder / "open").touch()

    def install(self):
        opened = count()

        def hold(event, arguments):
            if (
                event == "open"
                and re.search(self.pattern, str(arguments[0]))
                and next(opened) >= self.allowed
            ):
                (self.folder / "reached").touch()
                while not (self.folder / "open").exists():
                    time.sleep(0.02)

        sys.addaudithook(hold)


def main(arguments, gate=None, stderr=None, largest_file=None):
    # A shell ignores Ctrl-C for what it starts in the background, and children inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if stderr:
        os.dup2(os.open(stderr, os.O_WRONLY), 2)
    if largest_file:
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))
    if gate:
        gate.install()
    app(arguments)


if __name__ == "__main__":
    main(sys.argv[4:], Gate(*sys.argv[1:4]))
