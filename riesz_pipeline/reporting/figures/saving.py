"""Figures as SVG, whose text the reader's own fonts draw, and as PDF, which holds its fonts."""

import base64
import io
import logging
import warnings
from contextlib import suppress
from functools import cache
from threading import Lock

from matplotlib import font_manager, rc_context
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

_FONT = "DejaVu Sans"
_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "riesz", "pdf.fonttype": 42}
_METADATA = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}
# Matplotlib's settings and Python's warning filters are the whole process's.
_TURN = Lock()


def saved(figure: Figure, form: str) -> bytes:
    """The figure as `svg` or `pdf`."""
    buffer = io.BytesIO()
    with _TURN, rc_context(_SETTINGS), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format=form, metadata=_METADATA[form])
    return buffer.getvalue()


def data_uri(figure: Figure) -> str:
    """The figure as an image that a page can hold inline."""
    return "data:image/svg+xml;base64," + base64.b64encode(saved(figure, "svg")).decode()


def with_fonts(figure: Figure) -> Figure:
    """Gives labels in other scripts the fonts of this machine that have their letters."""
    for text in figure.findobj(Text):
        letters = [letter for letter in dict.fromkeys(text.get_text()) if not letter.isascii()]
        families = {letter: _family_with(letter) for letter in letters}
        if others := [family for family in dict.fromkeys(families.values()) if family not in (_FONT, None)]:
            text.set_fontfamily([_FONT, *filter(None, others)])
        if None in families.values():
            logging.getLogger("riesz_pipeline").warning(
                "No font here has all of %r. Only SVG will show it.", text.get_text().strip()
            )
    return figure


@cache
def _family_with(letter: str) -> str | None:
    if _has(font_manager.findfont(_FONT), letter):
        return _FONT
    return next((font.name for font in _fonts() if _has(font.fname, letter)), None)


@cache
def _fonts() -> list[font_manager.FontEntry]:
    """All the fonts, with those that were installed since Matplotlib made its list."""
    manager = font_manager.fontManager
    for path in sorted(set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}):
        with suppress(OSError, RuntimeError, NotImplementedError):
            manager.addfont(path)
    upright = (font for font in manager.ttflist if font.style == "normal" and "Last Resort" not in font.name)
    return sorted(upright, key=lambda font: ("Sans" not in font.name, font.name))


def _has(path: str, letter: str) -> bool:
    with suppress(OSError, RuntimeError):
        return bool(FT2Font(path).get_char_index(ord(letter)))
    return False
