"""What a report is made of. All of it is plain text, which each format escapes in its own way."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

_LETTERS_A_LINE = 105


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


class Table(NamedTuple):
    """Cells of plain text, which each output escapes in its own way."""

    header: list[str]
    rows: list[list[str]]
    # How many of the first columns are words. The rest are numbers.
    words: int = 1
    title: str = ""
    note: str = ""
    # Headings over runs of columns, each with its width, from the first column on.
    spans: tuple[tuple[str, int], ...] = ()

    @classmethod
    def of(cls, lines: Sequence[Mapping[str, str]], words: int = 1) -> "Table":
        """A table from each row's cells by their headings, without the columns that no row fills."""
        header = [title for title in (lines[0] if lines else ()) if any(line[title] for line in lines)]
        return cls(header, [[line[title] for title in header] for line in lines], words)

    def shares(self) -> list[float]:
        """Each column's share of a page's width. Words wrap, and numbers don't."""
        longest_words = (max(map(len, title.split()), default=0) for title in self.header)
        widths = [
            3 + max([least, *(len(row[j]) for row in self.rows)]) for j, least in enumerate(longest_words)
        ]
        room = max(16, _LETTERS_A_LINE - sum(widths[self.words :]) - 22 * (self.words - 1))
        widths[: self.words] = [min(width, room) for width in widths[: self.words]]
        return [width / sum(widths) for width in widths]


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


def filled(blocks: Iterable[Block]) -> Iterator[Block]:
    """The blocks without any table or list that has nothing to say."""
    for block in blocks:
        is_bare = isinstance(block, Table) and not (block.rows or block.note)
        if not is_bare and not (isinstance(block, Items) and not block.items):
            yield block
