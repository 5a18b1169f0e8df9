"""A lock on a folder. The system releases it when its process ends, however that happens."""

import contextlib
import errno
import os
import sys
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder that can be written, or raise BlockingIOError at once if someone else holds it."""
    with contextlib.ExitStack() as stack:
        try:
            _lock(folder, stack)
        except BlockingIOError:
            raise
        except OSError:
            pass  # some network drives have no locks
        yield


def _lock(folder: Path, stack: contextlib.ExitStack) -> None:
    if sys.platform == "win32":
        import msvcrt

        # Windows locks only files. It removes a temporary one when that is closed.
        try:
            descriptor = os.open(folder / ".wdnopt.lock", os.O_RDWR | os.O_CREAT | os.O_TEMPORARY)
            stack.callback(os.close, descriptor)
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except PermissionError:
            raise BlockingIOError(errno.EAGAIN, "the folder is locked", str(folder)) from None
    else:
        import fcntl

        stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
