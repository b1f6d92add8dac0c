"""Files, URLs, lakes and databases, read as Arrow columns."""
