"""Prefect's home and server, without importing Prefect where that is safe. A server then starts sooner."""

import os
import sys
import tomllib
from pathlib import Path


def api_url() -> str | None:
    """The configured server's, if there is one."""
    if _is_at_defaults():
        return None
    from prefect.settings import get_current_settings

    return get_current_settings().api.url


def home() -> Path:
    """The folder of Prefect's database. It is made if need be."""
    folder = _usual_home()
    if not _is_at_defaults():
        from prefect.settings import get_current_settings

        folder = Path(get_current_settings().home)
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _usual_home() -> Path:
    return Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()


def _is_at_defaults() -> bool:
    """Whether nothing could name a server, or a home other than the usual one."""
    naming = ("PREFECT_API_URL", "PREFECT_PROFILE")
    if "prefect" in sys.modules or any(name.upper().startswith(naming) for name in os.environ):
        return False
    try:
        files = (Path("prefect.toml"), _usual_home() / "profiles.toml")
        return not (any(path.exists() for path in files) or _in_dotenv() or _in_pyproject())
    except (OSError, ValueError):
        return False


def _in_dotenv() -> bool:
    return Path(".env").is_file() and b"PREFECT" in Path(".env").read_bytes().upper()


def _in_pyproject() -> bool:
    path = Path("pyproject.toml")
    return path.is_file() and "prefect" in tomllib.loads(path.read_text(encoding="utf-8")).get("tool", {})
