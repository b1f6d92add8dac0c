"""Writes the examples that are named, or all of them, into this folder, where the manual looks for them."""

import sys
from pathlib import Path

from riesz_pipeline import examples


def write(names: list[str], folder: Path) -> None:
    for name in names or examples.EXAMPLES:
        examples.write(name, folder / name, allow_edits=True)


if __name__ == "__main__":
    write(sys.argv[1:], Path(__file__).parent)
