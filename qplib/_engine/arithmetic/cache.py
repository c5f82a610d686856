"""An on-disk cache of compiled kernels that never loads stale or damaged machine code.

Numba's own cache looks only at the file that defines a kernel, so it misses a change to a function
or a constant that the kernel imports. It also trusts damaged files. The key of this cache covers
the kernel's module and every module of the package that it imports, directly or not, and each file
carries a checksum. The cache builds on Numba's internals, so any failure in it counts as a miss,
and costs only a compilation.
"""

import ast
import contextlib
import functools
import hashlib
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from importlib.util import resolve_name
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numba
import platformdirs
from numba.core import caching, compiler, serialize

from ..files import write_atomically

if TYPE_CHECKING:
    from numba.core.cpu import CPUContext

_PACKAGE = __name__.partition(".")[0]
_DIGEST_SIZE = hashlib.sha256().digest_size


@functools.cache
def _package_sources() -> dict[str, tuple[str, bytes]]:
    """Map each module of qplib to its parent package (for relative imports) and its source."""
    root, sources = Path(sys.modules[_PACKAGE].__path__[0]), {}
    for path in root.rglob("*.py"):
        parent = ".".join(path.relative_to(root.parent).parts[:-1])
        name = parent if path.stem == "__init__" else f"{parent}.{path.stem}"
        sources[name] = parent, path.read_bytes()
    return sources


def _imported_names(node: ast.AST, parent: str) -> Iterator[str]:
    """Yield the absolute name of everything imported under `node`, whether a module or not."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        origin = resolve_name("." * node.level + (node.module or ""), parent)
        yield from (origin, *(f"{origin}.{alias.name}" for alias in node.names))
    elif not isinstance(node, ast.expr):  # an expression holds no import
        for child in ast.iter_child_nodes(node):
            yield from _imported_names(child, parent)


@functools.cache
def _source_hash(module: str) -> str:
    """Return a hash of the source of a module and of every qplib module that it depends on."""
    sources, pending, used = _package_sources(), {module}, {}
    while pending:
        name = pending.pop()
        parent, used[name] = sources[name]
        imported = set(_imported_names(ast.parse(used[name]), parent))
        pending |= (imported & sources.keys()) - used.keys()
    return hashlib.sha256(repr(sorted(used.items())).encode()).hexdigest()


class CheckedCache(caching.NullCache):
    """The cache of one kernel, with one file for each combination of argument types.

    A file holds a SHA-256 checksum, followed by the pickled machine code.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        self._module, self._name = function.__module__, function.__name__
        # Read the sources at import, since the files may be edited before the kernel's first call.
        _package_sources()

    def _path(self, signature: object, context: "CPUContext") -> Path:
        source, processor = _source_hash(self._module), context.codegen().magic_tuple()
        key = repr((source, str(signature), processor, numba.__version__, sys.version))
        folder = os.environ.get("QPLIB_CACHE_DIR") or platformdirs.user_cache_dir("qplib")
        return Path(folder, f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}")

    # Numba calls these two. They accept any arguments, so that a change in Numba's calls is a miss.

    def load_overload(self, *arguments: Any, **_: object) -> compiler.CompileResult | None:
        with contextlib.suppress(Exception):
            signature, context = arguments
            context.refresh()
            content = self._path(signature, context).read_bytes()
            digest, payload = content[:_DIGEST_SIZE], content[_DIGEST_SIZE:]
            if hashlib.sha256(payload).digest() == digest:
                return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, *arguments: Any, **_: object) -> None:
        with contextlib.suppress(Exception):
            _signature, result = arguments
            if not result.library.has_dynamic_globals:
                payload = serialize.dumps(result._reduce())
                path = self._path(result.signature.args, result.target_context)
                path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
                write_atomically(path, hashlib.sha256(payload).digest() + payload)
