"""URLs and connection strings, cut down to the parts that are known to hold no secret."""

import os
import re
from typing import Any
from urllib.parse import unquote, urlsplit

HIDDEN = "***"
_SCHEME = r"[A-Za-z][A-Za-z0-9+.-]{0,30}://"
# In a sentence a URL ends at a space, without the punctuation before that. fsspec chains URLs with `::`.
_IN_A_SENTENCE = re.compile(rf"{_SCHEME}\S*[^\s'\".,:)]")
_CHAINED = re.compile(rf"::(?={_SCHEME})")
# A password may hold any character, so after a colon that starts no port it runs to the last @.
_LOGIN = re.compile(r"[^/@\[]*:(?!\d*(?:[/?]|$))(?:.*(?=@)|.*)|[^/?]*(?=@)", re.DOTALL)
# Elsewhere a name with no password may be a token.
_NAMES_A_USER = re.compile(r"postgres(ql)?|s?ftp|ssh|smb|hdfs|abfss?|az|wasbs?")
_SAFE_KEYS = re.compile(
    r"format|output|export|download|raw|dl|gid|sheet|ref|version(_?id)?|host|port|dbname|user|sslmode"
    r"|connect_timeout|application_name",
    re.IGNORECASE,
)
_DATA_SUFFIX = re.compile(r"(\.(csv|tsv|txt|parquet|feather|arrow|xlsx?|dta|sav|xpt|sas7bdat|rds|gz|zip))*$")
_SETTING = re.compile(r"(\w+)\s*=\s*('[^']*'|\"[^\"]*\"|\{[^}]*\}|[^\s;]*)")


def redacted(text: str) -> str:
    """A message, with each URL in it made safe."""
    return _IN_A_SENTENCE.sub(lambda found: safe_url(found[0]), text) if "://" in text else text


def without_login(message: str, address: str) -> str:
    """A database's message on one line, without the address or any password that it was reached with."""
    message, parts = " ".join(message.replace(address, "…").split()), urlsplit(address)
    secrets = [parts.password, os.environ.get("PGPASSWORD"), *re.findall(r"password=([^&]*)", parts.query)]
    for secret in filter(None, secrets):
        message = message.replace(secret, "…").replace(unquote(secret), "…")
    return message


def without_secrets(value: Any, key: str = "") -> Any:
    """A study or a source as plain data, with its URLs and connection strings made safe."""
    if isinstance(value, dict):
        return {name: without_secrets(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [without_secrets(item, key) for item in value]
    if not isinstance(value, str):
        return value
    if re.match(rf"([\w+.-]+::?)*{_SCHEME}", value):
        return safe_url(value)
    # A connection string, unless it is a file in a folder such as year=2020/.
    if key in ("database", "data") and re.search(r"[\s;]\w+\s*=", value):
        return _SETTING.sub(lambda found: _safe_pair(found[0]), value)
    return value


def safe_url(url: str) -> str:
    """Keeps the scheme, the host, the path, and the values of a few harmless parameters."""
    return "::".join(map(_safe_link, _CHAINED.split(url)))


def _safe_link(url: str) -> str:
    scheme, mark, rest = url.partition("://")
    if not mark:
        return url
    login = _LOGIN.match(rest)
    if login and (":" in login[0] or not _NAMES_A_USER.fullmatch(scheme)):
        rest = HIDDEN + rest[login.end() :]
    # In a store's key, a question mark that starts no parameter is a wildcard.
    start = r"[?#]|;(?=[\w.-]+=)" if "http" in scheme.lower() else r"[?#;](?=[\w.%-]+=)"
    if found := re.search(start, rest):
        rest = rest[: found.end()] + re.sub(r"[^&;#]+", lambda pair: _safe_pair(pair[0]), rest[found.end() :])
    return f"{scheme}://{rest}"


def _safe_pair(pair: str) -> str:
    """A file's suffix stays, since it says how to read the file."""
    key, _, value = pair.partition("=")
    if not value.strip("="):
        return HIDDEN
    if _SAFE_KEYS.fullmatch(key.strip()) and "://" not in value:
        return pair
    suffix = _DATA_SUFFIX.search(value)
    return f"{key}={HIDDEN}{suffix[0] if suffix else ''}"
