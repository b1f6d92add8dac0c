"""A report's text and tables as a LaTeX document, whose tables can be pasted into another."""

import re
import unicodedata

from riesz_pipeline.reporting.blocks import Block, Heading, Items, Paragraph, Table
from riesz_pipeline.reporting.prose import printable

_SPELT = {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    "`": r"\textasciigrave{}",
    "−": "$-$",
    "∞": r"$\infty$",
    "≥": r"$\geq$",
    "≤": r"$\leq$",
    # These would be read as part of the command before them, or join in a ligature.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
} | {mark: "\\" + mark for mark in "#$%&_{}"}
_PREAMBLE = r"""% Labels in scripts other than Latin need XeLaTeX or LuaLaTeX, and a font that has them.
\documentclass{article}
\usepackage[margin=2cm]{geometry}
\usepackage{array,booktabs,iftex,longtable}
\ifPDFTeX\usepackage[T1]{fontenc}\else\usepackage{fontspec}\fi
\setlength{\parindent}{0pt}\setlength{\parskip}{1ex}"""
# pdfLaTeX stops at these unless it is told how to set them.
_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho varsigma sigma tau "
    "upsilon varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_SIGNS = "approx neq surd sum Delta prime cdot sim"
_COMMANDS = dict(zip("αβγδεζηθικλμνξπρςστυφχψωΓΔΘΛΞΠΣΦΨΩ≈≠√∑∆′⋅∼", f"{_GREEK} {_SIGNS}".split(), strict=True))


def escaped(text: str) -> str:
    """Text that TeX prints as it is."""
    return re.sub("-(?=-)", "-{}", printable(text).translate(str.maketrans(_SPELT)))


def document(title: str, blocks: list[Block]) -> str:
    """Headings, paragraphs, lists and tables."""
    parts = [rf"\section*{{{escaped(title)}}}"]
    for block in blocks:
        if isinstance(block, Table):
            parts.append(_table(block))
        elif isinstance(block, Heading):
            parts.append(rf"\{'sub' * (block.level - 1)}section*{{{escaped(block.text)}}}")
        elif isinstance(block, Paragraph):
            parts.append(rf"\textbf{{{escaped(block.lead)}}} " * bool(block.lead) + escaped(block.text))
        elif isinstance(block, Items):
            kind = "enumerate" if block.numbered else "itemize"
            items = (rf"\item {escaped(item)}" for item in block.items)
            parts.append("\n".join([rf"\begin{{{kind}}}", *items, rf"\end{{{kind}}}"]))
    body = "\n\n".join([r"\begin{document}", *parts, "\\end{document}\n"])
    declarations = [
        rf"\ifPDFTeX\DeclareUnicodeCharacter{{{ord(sign):04X}}}{{\ensuremath{{{formula}}}}}\fi"
        for sign in sorted(set(body))
        if (formula := _formula(sign))
    ]
    return "\n".join([_PREAMBLE, *declarations, body])


def _formula(sign: str) -> str | None:
    """How to set a sign that pdfLaTeX lacks. It has all those of Latin-1."""
    if sign in _COMMANDS:
        return "\\" + _COMMANDS[sign]
    if ord(sign) < 256:
        return None
    plain = unicodedata.normalize("NFKC", sign).replace("−", "-").replace("⁄", "/")
    form = unicodedata.decomposition(sign).partition(" ")[0]
    place = {"<super>": "^", "<sub>": "_", "<fraction>": ""}.get(form)
    return rf"{{}}{place}{{\mathrm{{{plain}}}}}" if place is not None and plain.isascii() else None


def _table(table: Table) -> str:
    def line(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    spans = [rf"\multicolumn{{{width}}}{{c}}{{{escaped(text)}}}" for text, width in table.spans]
    title = rf"\multicolumn{{{len(table.header)}}}{{l}}{{\textbf{{{escaped(table.title)}}}}}"
    lines = [
        rf"{{\small\begin{{longtable}}{{{_columns(table)}}}",
        *([line([title])] if table.title else []),
        r"\toprule",
        *([line(spans)] if spans else []),
        line(list(map(escaped, table.header))),
        r"\midrule\endhead",
        *(line(list(map(escaped, row))) for row in table.rows),
        r"\bottomrule",
        r"\end{longtable}",
        escaped(table.note) + r"\par}",
    ]
    return "\n".join(lines)


def _columns(table: Table) -> str:
    """Each column wraps, in a share of the page."""
    sides = (r"\raggedright" if j < table.words else r"\raggedleft" for j in range(len(table.header)))
    return "".join(
        rf">{{{side}\arraybackslash}}p{{\dimexpr{share:.5f}\linewidth-2\tabcolsep}}"
        for side, share in zip(sides, table.shares(), strict=True)
    )
