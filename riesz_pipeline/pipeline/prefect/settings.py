"""Asks Prefect for its server and its home, which a profile, a file or the environment may set."""

import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

_QUESTION = """
import gc, json, os
gc.disable()
from prefect.settings import get_current_settings
settings = get_current_settings()
print(json.dumps([settings.api.url, str(settings.home)]), flush=True)
os._exit(0)
"""


def needs_prefect_now() -> bool:
    """Whether Prefect is imported already, or has a server named for it and so soon will be."""
    return "prefect" in sys.modules or bool(os.environ.get("PREFECT_API_URL"))


def url_and_home() -> tuple[str | None, Path]:
    """The configured server's URL, if there is one, and the folder of Prefect's database.

    Importing Prefect takes a second, which another process can spend while this one reads and fits.
    """
    if not needs_prefect_now():
        # If Prefect rejects its settings, it does so again below, where the caller gets the error.
        with suppress(OSError, subprocess.CalledProcessError):
            answer = subprocess.check_output(
                [sys.executable, "-P", "-c", _QUESTION], stderr=subprocess.DEVNULL
            )
            url, home = json.loads(answer.splitlines()[-1])
            return url, Path(home)
    from prefect.settings import get_current_settings

    return get_current_settings().api.url, get_current_settings().home
