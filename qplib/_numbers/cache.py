"""Keep Numba's machine code in a cache that cannot do harm.

Numba's own cache returns stale code when a callee in another file changes, and trusts
damaged files. This one is keyed by all the compiled sources and checks what it loads.
It builds on Numba's internals, so any failure in it counts as a miss, and costs a compile.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import caching, compiler, serialize

from .files import write_atomically

_DIGEST = hashlib.sha256().digest_size


def cache_folder() -> Path:
    """Where compiled kernels are kept."""
    return Path(os.environ.get("QPLIB_CACHE_DIR") or platformdirs.user_cache_dir("qplib"))


@functools.cache
def _source_hash() -> str:
    package = Path(__file__).parent.parent
    sources = sorted([*package.glob("_numbers/*.py"), *package.glob("_engine/*.py")])
    texts = (path.read_bytes() for path in sources)
    compiled = (text for text in texts if b"jit import" in text or b"from numba" in text)
    return hashlib.sha256(b"".join(compiled)).hexdigest()


class CheckedCache(caching.NullCache):
    """One file for each signature: a SHA-256 digest, then the compiled function."""

    def __init__(self, name: str) -> None:
        self._name = name

    def _path(self, signature: Any, context: Any) -> Path:
        processor = context.codegen().magic_tuple()
        key = repr((_source_hash(), str(signature), processor, numba.__version__, sys.version))
        return cache_folder() / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}"

    def _load(self, signature: Any, context: Any) -> Any:
        context.refresh()
        content = self._path(signature, context).read_bytes()
        digest, payload = content[:_DIGEST], content[_DIGEST:]
        if hashlib.sha256(payload).digest() != digest:
            return None
        return compiler.CompileResult._rebuild(context, *pickle.loads(payload))

    def _save(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:
            return
        payload = serialize.dumps(result._reduce())
        path = self._path(result.signature.args, result.target_context)
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        write_atomically(path, hashlib.sha256(payload).digest() + payload)

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        with contextlib.suppress(Exception):
            return self._load(*arguments, **keywords)
        return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        with contextlib.suppress(Exception):
            self._save(*arguments, **keywords)
