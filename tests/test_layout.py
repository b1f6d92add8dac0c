"""What keeps the package easy to find one's way in."""

import ast
from collections import Counter
from pathlib import Path

import riesz_pipeline

SOURCES = sorted(Path(riesz_pipeline.__file__).parent.rglob("*.py"))


def test_no_folder_has_over_25_modules():
    assert [folder for folder, count in Counter(file.parent for file in SOURCES).items() if count > 25] == []


def test_no_two_classes_have_one_name():
    statements = (each for file in SOURCES for each in ast.parse(file.read_text(encoding="utf-8")).body)
    names = Counter(each.name for each in statements if isinstance(each, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
