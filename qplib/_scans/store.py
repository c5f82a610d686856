"""A folder of finished chunks, from which a run resumes. docs/formats.md has the format."""

import hashlib
import io
import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from .._engine.arithmetic.precision import Precision
from .._engine.files import write_atomically
from .._engine.messages import warn

FORMAT = 2
_READABLE = (1, 2)  # format 2 only adds keys and arrays, for what format 1 could not run
_UNQUOTED = ("starts", "params", "observable", "measure")  # their values tell a reader nothing
_PLACE = ("index", "starts", "params")  # a chunk's arrays that are not results


def _plain(values: np.ndarray) -> np.ndarray:
    """MPFR numbers become decimal text, which reads back exactly and needs no pickle."""
    if values.dtype != object:
        return values
    return np.array([str(x) for x in values.flat], dtype=bytes).reshape(values.shape)


def _digest(*arrays: np.ndarray) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def fingerprint(values: np.ndarray) -> dict[str, object]:
    """What stands for a wide array in the description of a run."""
    return {"shape": list(values.shape), "sha256": _digest(_plain(values))}


class Store:
    """The chunks of one run. `run` describes it, and a store made for another is refused."""

    def __init__(
        self, folder: object, run: dict[str, object], chunk: int, precision: Precision
    ) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise TypeError(f"store must be the path of a folder, not {type(folder).__name__}")
        self._folder, self._precision = Path(folder).expanduser(), precision
        self._run = hashlib.sha256(json.dumps(run, sort_keys=True).encode()).hexdigest()
        manifest = self._folder / "run.json"
        if self._folder.is_file():
            raise ValueError(f"the store {self._folder} is a file; name a folder")
        if not manifest.exists():
            text = json.dumps({"format": FORMAT, "chunk": chunk, "run": run}, indent=1)
            self._write(manifest, text.encode(), replace=False)
        self.chunk: int = self._compare(manifest, run)

    def _compare(self, manifest: Path, run: dict[str, Any]) -> int:
        try:
            saved = json.loads(manifest.read_bytes())
            if saved["format"] in _READABLE:
                old, chunk = dict(saved["run"]), max(int(saved["chunk"]), 1)
        except (ValueError, KeyError, TypeError):
            raise ValueError(
                f"{manifest} is damaged, or is not qplib's. Name another folder, or delete "
                "that file and repeat the same call, which will use the chunks that match it"
            ) from None
        if saved["format"] not in _READABLE:
            raise ValueError(f"{manifest} has format {saved['format']}; upgrade qplib to open it")
        differing = [key for key in {**run, **old} if run.get(key) != old.get(key)]
        if differing:
            key = "measure" if "measure" in differing else differing[0]
            short = not isinstance(run.get(key), list) and key not in _UNQUOTED
            theirs, ours = old.get(key, "none"), run.get(key, "none")
            detail = f": it has {theirs}, and this call has {ours}" if short else ""
            raise ValueError(
                f"the store {self._folder} belongs to a run that differs in its {key}{detail}. "
                "Repeat the original call, or name another folder"
            )
        return chunk

    def _write(self, path: Path, content: bytes, replace: bool = True) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            write_atomically(path, content, replace=replace)
        except OSError as error:
            raise OSError(
                error.errno,
                f"cannot save to the store {self._folder}: {error.strerror}. The chunks saved so "
                "far are intact; free some disk space or mend the folder, and repeat the call",
            ) from error

    def _path(self, n: int, number: int) -> Path:
        return self._folder / f"n{n}-{number:06d}.npz"

    def save(
        self,
        n: int,
        number: int,
        index: np.ndarray,
        starts: np.ndarray,
        params: np.ndarray,
        results: dict[str, np.ndarray],
    ) -> None:
        content = io.BytesIO()
        arrays = {**results, **dict(zip(_PLACE, (index, starts, params), strict=True))}
        plain: dict[str, Any] = {name: _plain(values) for name, values in arrays.items()}
        check = _digest(*(plain[name] for name in sorted(plain)))
        np.savez(content, n=n, run=self._run, sha256=check, **plain)
        self._write(self._path(n, number), content.getvalue())

    def load(self, n: int, number: int, index: np.ndarray) -> dict[str, np.ndarray] | None:
        """The saved results for these starts, or None if their chunk is missing or unsound."""
        path = self._path(n, number)
        if not path.exists():
            return None
        try:
            with zipfile.ZipFile(path) as archive:  # reading a member checks its CRC
                members = {name[:-4]: archive.read(name) for name in archive.namelist()}
            arrays = {name: np.load(io.BytesIO(content)) for name, content in members.items()}
            header = [arrays.pop(name).item() for name in ("n", "run", "sha256")]
            check = _digest(*(arrays[name] for name in sorted(arrays)))
            sound = header == [n, self._run, check] and np.array_equal(arrays["index"], index)
        except Exception:  # damage shows as almost any error of the zip and npy readers
            sound = False
        if not sound:
            warn(f"the chunk {path} is damaged, and is being computed again")
            return None
        return {
            name: self._precision.array(x.astype(str).astype(object)) if x.dtype.kind == "S" else x
            for name, x in arrays.items()
            if name not in _PLACE
        }
