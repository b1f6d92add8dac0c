"""The `riesz` command, made to stand still at a chosen point so that a test can act there without a race."""

import errno
import os
import random
import re
import resource
import signal
import sys
import threading
import time
from contextlib import suppress
from itertools import count
from pathlib import Path
from unittest.mock import patch

import fsspec

from riesz_pipeline.cli import app

CHECKPOINT, REPORT = r"\.arrow\.\w+\.tmp$", r"report\.html\.\w+\.tmp$"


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


class Fault:
    """Strikes at a process's write number `at`, counting renames and requests that change a store."""

    def __init__(self, action, at, *, seed, out):
        self.action, self.at, self.out, self.random = action, at, out, random.Random(seed)

    def install(self):
        from s3fs import S3FileSystem

        from riesz_pipeline.storage import retries

        retries.DELAYS = (0.01, 0.01, 0.01)
        self.writes, call = count(), S3FileSystem._call_s3
        if self.action == "damage":
            # It has to wait for the store, which the store's own thread can't.
            self.due = threading.Event()
            threading.Thread(target=lambda: self.due.wait() and self.damage(), daemon=True).start()

        def on_disk(event, arguments):
            writes = event in ("os.rename", "os.link") or (event == "open" and "w" in (arguments[1] or ""))
            if writes and str(arguments[0]).startswith(self.out):
                self.strike()

        async def in_s3(files, method, *arguments, **keywords):
            # Half the time the store has done the work, and it is the answer that is lost.
            writes, early = method.startswith(("put", "delete")), self.random.random() < 0.5
            if writes and early:
                self.strike()
            answer = await call(files, method, *arguments, **keywords)
            if writes and not early:
                self.strike()
            return answer

        sys.addaudithook(on_disk)
        S3FileSystem._call_s3 = in_s3

    def strike(self):
        since = next(self.writes) - self.at
        if self.action == "kill" and since == 0:
            os.kill(os.getpid(), signal.SIGKILL)
        if self.action == "fill" and since >= 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        if self.action == "hiccup" and since in (0, 1, 2):
            raise OSError(errno.EIO, "Input/output error")
        if self.action == "damage" and since == 0:
            self.due.set()

    def damage(self, *, latest=False):
        """Deletes, cuts short or alters some checkpoints and claims, and with `latest` the results too."""
        from riesz_pipeline.storage.folders import Folder

        out = Folder(self.out)
        names = [name for name in out.sizes() if name.endswith((".arrow", ".json", ".parquet", ".csv"))]
        for name in names:
            exposed = name.startswith("checkpoints/") or (latest and "/" not in name)
            if exposed and self.random.random() < 0.2:
                with suppress(OSError):
                    content = bytearray(out.read(name))
                    at, how = self.random.randrange(len(content) or 1), self.random.randrange(3)
                    content[at : at + 1 if how == 1 else None] = b"7" * (how == 1)
                    out.write(name, content) if how else out.remove(name)


def main(arguments, gate=None, stderr=None, largest_file=None, env=None, draws=True):
    # A fork has the environment that its parent started with.
    os.environ.update(env or {})
    fsspec.config.set_conf_env(fsspec.config.conf)
    # A shell ignores Ctrl-C for what it starts in the background, and children inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if stderr:
        os.dup2(os.open(stderr, os.O_WRONLY), 2)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    if not draws:
        # Drawing is nine tenths of a small run.
        patch("riesz_pipeline.reporting.report.images", return_value={}).start()
    if largest_file:
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))
    if gate:
        gate.install()
    app(arguments)


if __name__ == "__main__":
    main(sys.argv[4:], Gate(*sys.argv[1:4]))
