"""Identify a file's format from its first bytes, and pass the file to the matching reader."""

import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from .arrays import npy_array, npz_arrays, read_arrays
from .columns import ChosenColumns, FileContents, require_size
from .containers import hdf5_arrays, mat_arrays
from .dialect import TextOptions, decode
from .save import SavedPoints, read_saved
from .text import read_text
from .workbook import sheet_as_text

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, 512, 1024, 2048, 4096)
"""Where to look for the signature. A "user block" may precede it, as in MATLAB 7.3 files."""
_UNSUPPORTED_SIGNATURES: dict[bytes | tuple[bytes, ...], str] = {
    b"\xd0\xcf\x11\xe0": "an .xls or an encrypted workbook; save it as a plain .xlsx",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    (b"CDF\x01", b"CDF\x02"): "NetCDF 3; save it as NetCDF 4, which is HDF5",
}


def read_file(
    path: Path,
    chosen: ChosenColumns,
    auxiliary: Sequence[str | int],
    sheet: str | int | None,
    options: TextOptions,
) -> FileContents | SavedPoints:
    """Return the columns of a file in any supported format, or the points that `qp.save` wrote.

    `auxiliary` holds the names that the user gave in `time` and `where`. In a file of named arrays,
    these arrays must be read as well as the `chosen` ones.
    """
    if path.exists() and not path.is_file():
        raise ValueError("it is not a regular file")
    read_chosen = partial(read_arrays, chosen=chosen, auxiliary=auxiliary)
    with path.open("rb") as file, _reporting_damage():
        head = file.read(_HDF5_OFFSETS[-1] + len(_HDF5_SIGNATURE))
        file.seek(0)
        if any(head.startswith(_HDF5_SIGNATURE, offset) for offset in _HDF5_OFFSETS):
            if not find_spec("h5py"):  # qplib omits it on Python versions that lack a wheel.
                raise ValueError("it is an HDF5 file, which needs `pip install h5py`")
            import h5py

            with h5py.File(file, "r") as container:
                return read_chosen(hdf5_arrays(container), side_by_side=False)
        require_size(path.stat().st_size, "it")
        if head.startswith(b"\x93NUMPY"):
            return read_chosen({"": npy_array(lambda: path.open("rb"))}, side_by_side=True)
        if b"\0" in head and (head.startswith(b"MATLAB 5.0") or path.suffix.lower() == ".mat"):
            return read_chosen(mat_arrays(file), side_by_side=False)
        if head.startswith((b"PK\3\4", b"PK\5\6")):  # Both .npz and .xlsx are zip archives.
            with zipfile.ZipFile(file) as archive:
                if arrays := npz_arrays(archive):
                    return read_chosen(arrays, side_by_side=True)
                if "xl/workbook.xml" not in archive.namelist():
                    raise ValueError(
                        "it is a zip file with no arrays or sheets; save it as .xlsx or CSV"
                    )
            text, options = sheet_as_text(file, sheet, options)
            return read_text(text, chosen, options)
    for signature, description in _UNSUPPORTED_SIGNATURES.items():
        if head.startswith(signature):
            raise ValueError(f"it is {description}")
    text = decode(path.read_bytes(), options.encoding)
    saved = None if options.skip else read_saved(text)
    return saved or read_text(text, chosen, options)


@contextmanager
def _reporting_damage() -> Iterator[None]:
    """Turn any exception into a `ValueError`. Libraries raise many types for a damaged file."""
    try:
        yield
    except ValueError:
        raise
    except Exception as error:
        raise ValueError(f"it is damaged ({error})") from None
