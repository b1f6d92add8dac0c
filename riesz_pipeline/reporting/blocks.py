"""What a report is made of. All of it is plain text, which each format escapes in its own way."""

from typing import NamedTuple

from riesz_pipeline.reporting.tables import Table


class Heading(NamedTuple):
    text: str
    level: int = 2


class Paragraph(NamedTuple):
    """`lead` comes first, in bold. `style` is `question`, `answer`, `warning` or `quiet`."""

    text: str
    lead: str = ""
    style: str = ""


class Items(NamedTuple):
    items: list[str]
    numbered: bool = False


class Picture(NamedTuple):
    """One of the results' figures, by its title."""

    title: str
    caption: str


class Code(NamedTuple):
    text: str


class Details(NamedTuple):
    """Blocks that stay folded until they are asked for."""

    summary: str
    blocks: list["Block"]


Block = Heading | Paragraph | Items | Table | Picture | Code | Details
