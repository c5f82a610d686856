"""Write a file so that a reader sees all of it or none of it."""

import contextlib
import os
import shutil
import uuid
from pathlib import Path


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
            os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
