"""A folder of finished chunks, from which an interrupted scan resumes.

The manifest, `run.json`, describes the scan, so that a different scan cannot reuse the folder by
mistake. Each chunk is one `.npz` file, which is written atomically and carries checksums.
docs/formats.md specifies the format.
"""

import hashlib
import io
import json
import os
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .._engine.arithmetic.precision import Precision
from .._engine.files import write_atomically
from .._engine.messages import warn

FORMAT = 2
_READABLE_FORMATS = (1, 2)
"""Format 2 only adds keys and arrays, for scans that format 1 could not describe."""
_UNQUOTED_KEYS = ("starts", "params", "observable", "measure")
"""An error message does not quote the values of these keys, which would not help the user."""
_INPUT_ARRAYS = ("index", "starts", "params")
"""The arrays in a chunk's file that identify its cells, as opposed to its results."""
_NAME_DIGEST_LENGTH = 16
"""The hexadecimal digits of a digest in a file's name. With 64 bits, a collision is negligible."""


def _storable(values: np.ndarray) -> np.ndarray:
    """Convert MPFR numbers to decimal text, which reads back exactly and needs no pickle."""
    if values.dtype != object:
        return values
    return np.array([str(x) for x in values.flat], dtype=bytes).reshape(values.shape)


def _digest(arrays: dict[str, np.ndarray]) -> str:
    """Return a hash of the arrays' bytes. The names only determine the order."""
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(np.ascontiguousarray(arrays[name]).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def fingerprint(values: np.ndarray) -> dict[str, object]:
    """Return the shape and the hash of a full-precision array, as the manifest lists them."""
    return {"shape": list(values.shape), "sha256": _digest({"values": _storable(values)})}


class Store:
    """The saved chunks of one scan.

    `run` describes the scan in JSON values. A folder whose manifest describes a different scan is
    refused. The argument `chunk_size` applies only to a new store: an existing store keeps the
    number of cells per chunk with which it was created.
    """

    def __init__(
        self, folder: object, run: dict[str, object], chunk_size: int, precision: Precision
    ) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise TypeError(f"store must be the path of a folder, not {type(folder).__name__}")
        self._folder = Path(folder).expanduser()
        self._precision = precision
        self._run_digest = hashlib.sha256(json.dumps(run, sort_keys=True).encode()).hexdigest()
        manifest = self._folder / "run.json"
        if self._folder.is_file():
            raise ValueError(f"the store {self._folder} is a file; name a folder")
        if not manifest.exists():
            text = json.dumps({"format": FORMAT, "chunk": chunk_size, "run": run}, indent=1)
            self._write(manifest, text.encode(), replace=False)
        self.chunk_size = self._check_manifest(manifest, run)

    def _check_manifest(self, manifest: Path, run: dict[str, object]) -> int:
        """Check that the manifest describes `run`, and return the manifest's chunk size."""
        try:
            saved = json.loads(manifest.read_bytes())
            if saved["format"] in _READABLE_FORMATS:
                saved_run, chunk_size = dict(saved["run"]), max(int(saved["chunk"]), 1)
        except (ValueError, KeyError, TypeError):
            raise ValueError(
                f"{manifest} is damaged, or was not written by qplib. Name another folder, or "
                "delete that file and repeat the same call, which will reuse the matching chunks"
            ) from None
        if saved["format"] not in _READABLE_FORMATS:
            raise ValueError(f"{manifest} has format {saved['format']}; upgrade qplib to open it")
        differing = [key for key in {**run, **saved_run} if run.get(key) != saved_run.get(key)]
        if differing:
            # The key "measure" names the method. If that differs, other differences are incidental.
            key = "measure" if "measure" in differing else differing[0]
            quotable = not isinstance(run.get(key), list) and key not in _UNQUOTED_KEYS
            old, new = saved_run.get(key, "none"), run.get(key, "none")
            detail = f": it has {old}, and this call has {new}" if quotable else ""
            raise ValueError(
                f"the store {self._folder} belongs to a run that differs in its {key}{detail}. "
                "Repeat the original call, or name another folder"
            )
        return chunk_size

    def _write(self, path: Path, content: bytes, replace: bool = True) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            write_atomically(path, content, replace=replace)
        except OSError as error:
            raise OSError(
                error.errno,
                f"cannot save to the store {self._folder}: {error.strerror}. The chunks saved so "
                "far are intact; free some disk space or repair the folder, and repeat the call",
            ) from error

    def save(
        self, n: int, number: int, inputs: tuple[np.ndarray, ...], results: dict[str, np.ndarray]
    ) -> None:
        """Save chunk `number` of the job with the length `n`. `inputs` are the `_INPUT_ARRAYS`.

        A call that chose other cells for this `n` may have a chunk with the same number. That file
        is kept, and the name of the new one ends in a digest of its cells.
        """
        arrays = results | dict(zip(_INPUT_ARRAYS, inputs, strict=True))
        arrays = {name: _storable(values) for name, values in arrays.items()}
        content = io.BytesIO()
        np.savez(content, n=n, run=self._run_digest, sha256=_digest(arrays), **arrays)  # type: ignore[arg-type]
        path = self._folder / f"n{n}-{number:06d}.npz"
        if (saved := self._read(path, n)) and not np.array_equal(saved["index"], arrays["index"]):
            digest = _digest({"index": arrays["index"]})[:_NAME_DIGEST_LENGTH]
            path = path.with_stem(f"{path.stem}-{digest}")
        self._write(path, content.getvalue())

    def _read(self, path: Path, n: int) -> dict[str, np.ndarray] | None:
        """Return the arrays of a chunk, or None if its file is absent, damaged or foreign."""
        try:
            with zipfile.ZipFile(path) as archive:  # reading a member checks its CRC
                members = {name[:-4]: archive.read(name) for name in archive.namelist()}
            arrays = {name: np.load(io.BytesIO(content)) for name, content in members.items()}
            header = [arrays.pop(name).item() for name in ("n", "run", "sha256")]
        except Exception:  # a damaged file can make the zip and npy readers raise almost anything
            return None
        return arrays if header == [n, self._run_digest, _digest(arrays)] else None

    def load(
        self, n: int, missing: np.ndarray
    ) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
        """Yield the indices and the saved results, at the length `n`, of cells that are `missing`.

        `missing` is a mask of all the cells, in which those that are found are set to False. If any
        remain, each damaged file causes a warning.
        """
        damaged = []
        for path in sorted(self._folder.glob(f"n{n}-*.npz")):
            if not (arrays := self._read(path, n)):
                damaged.append(path)
            elif (wanted := missing[arrays["index"]]).any():
                indices = arrays["index"][wanted]
                missing[indices] = False
                names = (name for name in arrays if name not in _INPUT_ARRAYS)
                yield indices, {name: self._from_storable(arrays[name][wanted]) for name in names}
        for path in damaged if missing.any() else ():
            warn(f"the chunk {path} is damaged, and is being computed again")

    def _from_storable(self, values: np.ndarray) -> np.ndarray:
        is_text = values.dtype.kind == "S"
        return self._precision.array(values.astype(str).astype(object)) if is_text else values
