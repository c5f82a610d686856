"""Write a file atomically, so that a reader never sees it partly written.

The content goes to a temporary file in the same folder, which then takes the final name.
"""

import contextlib
import os
import shutil
import time
import uuid
from pathlib import Path

_RETRY_DELAYS = (0.01, 0.03, 0.1, 0.3, 1, 2)
"""The waits, in seconds, between attempts to rename a file. They are long enough for a virus
scanner or another reader to close the file."""


def _rename(temporary: Path, path: Path) -> None:
    """Rename a file, retrying because Windows refuses while any program has either file open."""
    for delay in _RETRY_DELAYS:
        with contextlib.suppress(PermissionError):
            return os.replace(temporary, path)
        time.sleep(delay)
    os.replace(temporary, path)


def write_atomically(path: Path, content: bytes, *, replace: bool = True) -> None:
    """Write `content` to `path`. With `replace=False`, an existing file is left as it is."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if not replace:
            try:
                os.link(temporary, path)
            except OSError:  # `path` exists, or the file system has no hard links
                replace = not path.exists()
        if replace:
            with contextlib.suppress(OSError):  # keep the permissions of the file being replaced
                shutil.copymode(path, temporary)
            _rename(temporary, path)
    finally:
        with contextlib.suppress(OSError):  # the file was renamed, or another program has it open
            temporary.unlink()
