"""A run's figures, kept so that results that have not changed are not drawn again."""

import json
import re
from contextlib import suppress
from importlib.metadata import version

from riesz_pipeline.reporting import report
from riesz_pipeline.results.run import RunResults, record_of
from riesz_pipeline.storage.folders import Folder
from riesz_pipeline.values import digest_of

_FILE = ".figures.json"
# The parts of results.json that differ between equal runs. No figure shows them.
_UNSHOWN = ("tasks", "changes", "alerts", "profile")


class FigureCache:
    """The figures of this process's last drawing, or else of the last run in `out`."""

    def __init__(self, out: Folder | None) -> None:
        self.out = out
        self.key, self.images = "", dict[str, str]()
        self.is_stored = False

    def draw(self, results: RunResults) -> None:
        """Gives the results their figures."""
        key = _key(results)
        if key != self.key:
            # Any figures that these results have are from before they gained their history.
            report.IMAGES.pop(results, None)
            stored = self._stored(key)
            self.key, self.is_stored = key, stored is not None
            self.images = report.images(results) if stored is None else stored
        report.IMAGES[results] = self.images

    def store(self) -> None:
        """Keeps the figures for the next run."""
        if self.out and not self.is_stored and not _is_foreign(self.out):
            content = {"checksum": digest_of(self.key, json.dumps(self.images)), "images": self.images}
            self.out.write(_FILE, json.dumps(content).encode())

    def _stored(self, key: str) -> dict[str, str] | None:
        with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
            content = json.loads(self.out.read(_FILE).to_pybytes()) if self.out else {}
            if content["checksum"] == digest_of(key, json.dumps(content["images"])):
                return dict(content["images"])
        return None


def _is_foreign(out: Folder) -> bool:
    with suppress(FileNotFoundError):
        return not b'{"checksum": "'.startswith(out.read(_FILE).to_pybytes()[:14])
    return False


def _key(results: RunResults) -> str:
    """The record has the hash of our own source, and so of the code that draws."""
    record = {key: value for key, value in record_of(results).items() if key not in _UNSHOWN}
    untimed = re.sub(r'"created": "[^"]*"', "", json.dumps(record))
    return digest_of(version("matplotlib"), untimed)
