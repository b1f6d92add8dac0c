"""Finds a text file's encoding."""

import codecs
import re
from collections.abc import Sequence

from riesz_pipeline.errors import Refusal
from riesz_pipeline.notes import guess
from riesz_pipeline.study.reading import Read

# UTF-32's marks come first, because its little-endian one starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949"]


def as_utf8(raw: bytes, wanted: Sequence[str] | None, options: Read) -> bytes:
    """The text in UTF-8, without a byte-order mark."""
    encoding = options.encoding or _guess_encoding(raw, wanted or ())
    if encoding != "utf-8" and not options.encoding:
        guess(f"The text is read as {encoding} (read.encoding).")
    try:
        if encoding == "utf-8" and raw.isascii():
            return raw
        return raw.decode(encoding).lstrip("\ufeff").encode()
    except (LookupError, ValueError) as error:
        reason = getattr(error, "reason", "unknown encoding")
        raise Refusal(f"the data file is not {encoding} text ({reason}). Set read.encoding.") from None


def _decoded(raw: bytes, encoding: str) -> str | None:
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        return None


def _guess_encoding(raw: bytes, wanted: Sequence[str]) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    zeros = raw[:4096].count(0)
    if zeros > len(raw[:4096]) / 4:
        return "utf-16-le" if raw[1:4096:2].count(0) > zeros / 2 else "utf-16-be"
    if raw.isascii() or _decoded(raw, "utf-8") is not None:
        return "utf-8"
    mostly = raw[:1_000_000].decode(errors="replace")
    if len(re.findall("[^\\x00-\\x7f]", mostly)) > 3 * mostly.count("\ufffd"):
        line = raw.decode(errors="replace").partition("\ufffd")[0].count("\n") + 1
        raise Refusal(
            f"the data file is UTF-8, but for a stray byte on line {line}. Correct it, or set read.encoding."
        )
    return _guess_code_page(raw, wanted)


def _guess_code_page(raw: bytes, wanted: Sequence[str]) -> str:
    accented = [line for line in raw[:200_000].split(b"\n") if not line.isascii()]
    sample = b"\n".join(accented[:200]) or raw
    readings = {page: _decoded(sample, page) for page in _CODE_PAGES}
    # The study's own column names are the best evidence. Western text has few accents in a row.
    names = [name for name in wanted if not name.isascii()]
    for page, text in readings.items():
        if text and names and all(name in text for name in names):
            return page
    if readings["cp1252"] and not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    if best is None:
        raise Refusal("the data file is not text in a known encoding. Set read.encoding or read.format.")
    return best.encoding
