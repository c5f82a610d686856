"""Write a file so that a reader sees all of it or none of it."""

import contextlib
import os
import shutil
import time
import uuid
from pathlib import Path

_PAUSES = (0.01, 0.03, 0.1, 0.3, 1, 2)  # seconds; a virus scanner or a reader soon lets go


def _rename(draft: Path, path: Path) -> None:
    """Windows refuses while any program has either file open."""
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            return os.replace(draft, path)
        time.sleep(pause)
    os.replace(draft, path)


def write_atomically(path: Path, content: bytes, *, replace: bool = True) -> None:
    """Write `content` to `path`. With `replace=False`, the first writer wins."""
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if not replace:
            try:
                os.link(draft, path)
            except OSError:  # it exists, or the file system has no hard links
                replace = not path.exists()
        if replace:
            with contextlib.suppress(OSError):  # a private file stays private
                shutil.copymode(path, draft)
            _rename(draft, path)
    finally:
        with contextlib.suppress(OSError):  # it has been renamed, or is held open
            draft.unlink()
