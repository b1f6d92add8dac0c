"""Reads a report as a browser would."""

from html.parser import HTMLParser

from riesz_pipeline.reporting.blocks import Table
from riesz_pipeline.reporting.report import document

NASTY = ["<script>alert(1)</script>", "=cmd|'/c'!A1", "$\\bad{$ [link](x) [/red] ![i](y) *a*"]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text, self.sources = set(), "", []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def table_called(results, title):
    """One of the report's tables, as its rows by their first cells."""
    (found,) = [b for b in document(results, ()) if isinstance(b, Table) and title in b.title]
    return {row[0]: row[1:] for row in found.rows}


def prose(results):
    """The report's paragraphs."""
    return " ".join(f"{b.lead} {b.text}" for b in document(results, ()) if hasattr(b, "lead"))
