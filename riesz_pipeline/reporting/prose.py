"""Small changes to text, for sentences and labels."""

import re
from collections.abc import Iterable


def printable(text: str) -> str:
    """The text on one line, without the control characters that XML and TeX refuse."""
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", text).split())


def capital(text: str) -> str:
    """The text with its first letter in upper case, and the rest as they are."""
    return text[:1].upper() + text[1:]


def in_prose(items: Iterable[str], most: int = 40) -> str:
    """The items as a list in a sentence, such as `a, b and c`."""
    items = list(items)
    if len(items) > most:
        items = [*items[:most], f"{len(items) - most:,} others"]
    # Labels may have commas of their own.
    comma = "; " if any("," in item for item in items[:most]) else ", "
    return " and ".join(filter(None, [comma.join(items[:-1]), *items[-1:]]))


def with_unit(name: str, unit: str | None) -> str:
    """The name with any unit after it, such as `Weight (kg)`."""
    return f"{name} ({unit})" if unit else name
