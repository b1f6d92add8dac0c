"""Retries input and output that fails for a reason that may pass."""

import errno
import logging
import time
from collections.abc import Callable
from typing import TypeVar

from riesz_pipeline.redaction import redacted

T = TypeVar("T")
DELAYS = (0.5, 2.0, 8.0)
_LASTING = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.ENAMETOOLONG}
_SETTLED = (FileNotFoundError, FileExistsError, PermissionError, IsADirectoryError, NotADirectoryError)
# The clients of object stores raise errors of their own for dropped connections and timeouts.
_CLIENTS = ("botocore", "aiobotocore", "aiohttp", "azure", "gcsfs", "google", "requests", "urllib3")


def retrying(action: Callable[[], T]) -> T:
    """Calls `action`, and again after each of the `DELAYS` while it fails in a way that may pass."""
    for delay in DELAYS:
        try:
            return _with_os_errors(action)
        except OSError as error:
            if isinstance(error, _SETTLED) or error.errno in _LASTING:
                raise
            logging.getLogger("riesz_pipeline").warning(
                "Trying again in %g s: %s", delay, redacted(str(error))
            )
            time.sleep(delay)
    return _with_os_errors(action)


def _with_os_errors(action: Callable[[], T]) -> T:
    """Only a client's error's name is kept, since its text may hold a signed address."""
    try:
        return action()
    except Exception as error:
        name = type(error).__name__
        if type(error).__module__.partition(".")[0] not in _CLIENTS:
            raise
        if "Credentials" in name:
            raise PermissionError(f"the store needs credentials in the environment: {name}") from None
        raise ConnectionError(f"the store did not answer as it should: {name}") from None
