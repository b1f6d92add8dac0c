"""What the catalogue holds of one warning."""

from typing import NamedTuple


class Caution(NamedTuple):
    """`messages` maps each variant's name to its template. A warning with one message has it under ""."""

    rule: str
    remedy: str
    messages: dict[str, str]
