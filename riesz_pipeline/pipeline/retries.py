"""Retries input and output that fails for a reason that may pass."""

import errno
import logging
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")
DELAYS = (0.5, 2.0, 8.0)
_LASTING = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.ENAMETOOLONG}
_SETTLED = (FileNotFoundError, FileExistsError, PermissionError, IsADirectoryError, NotADirectoryError)


def retrying(action: Callable[[], T]) -> T:
    """Calls `action`, and again after each of the `DELAYS` while it fails in a way that may pass."""
    for delay in DELAYS:
        try:
            return action()
        except OSError as error:
            if isinstance(error, _SETTLED) or error.errno in _LASTING:
                raise
            logging.getLogger("riesz_pipeline").warning("Trying again in %g s: %s", delay, error)
            time.sleep(delay)
    return action()
