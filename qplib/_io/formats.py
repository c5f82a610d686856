"""Tell a file's format from its first bytes, and hand it to its reader."""

import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from .arrays import Chosen, npy_entry, npz_entries, read_entries
from .columns import Column, require_size
from .containers import hdf5_entries, mat_entries
from .dialect import decode
from .save import Saved, is_saved, read_saved
from .text import Options, read_text
from .workbook import sheet_text

_HDF5 = b"\x89HDF\r\n\x1a\n"
_HDF5_PLACES = (0, 512, 1024, 2048, 4096)  # after a block of the user's own, as MATLAB's 7.3 has
_OTHERS = {
    b"\xd0\xcf\x11\xe0": "an .xls or an encrypted workbook; save it as a plain .xlsx",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"CDF\x01": "NetCDF 3; save it as NetCDF 4, which is HDF5",
    b"CDF\x02": "NetCDF 3; save it as NetCDF 4, which is HDF5",
}


@dataclass(frozen=True)
class Contents:
    """A file's columns, those `chosen`, and a warning of lines `passed_over` that may be gaps."""

    table: list[Column]
    chosen: Chosen
    passed_over: str | None = None


@contextmanager
def _naming_damage() -> Iterator[None]:
    try:
        yield
    except ValueError:
        raise
    except Exception as error:  # damage shows as almost any error of these libraries
        raise ValueError(f"it is damaged ({error})") from None


def _from_text(text: str, chosen: Chosen, options: Options) -> Contents:
    table, passed_over = read_text(text, options)
    return Contents(table, chosen, passed_over)


def read_file(
    path: Path, chosen: Chosen, also: Sequence[str | int], sheet: str | int | None, options: Options
) -> Contents | Saved:
    """Of a container, only the arrays that are `chosen` or named in `also` are read."""
    if path.exists() and not path.is_file():
        raise ValueError("it is not a regular file")
    pick = partial(read_entries, chosen=chosen, also=also)
    with path.open("rb") as file, _naming_damage():
        head = file.read(_HDF5_PLACES[-1] + len(_HDF5))
        file.seek(0)
        if any(head.startswith(_HDF5, place) for place in _HDF5_PLACES):
            if not find_spec("h5py"):  # it is left out on a Python that it has no wheels for
                raise ValueError("it is an HDF5 file, which needs `pip install h5py`")
            import h5py

            with h5py.File(file, "r") as container:
                return Contents(*pick(hdf5_entries(container), side_by_side=False))
        require_size(path.stat().st_size, "it")
        if head.startswith(b"\x93NUMPY"):
            return Contents(*pick({"": npy_entry(lambda: path.open("rb"))}, side_by_side=True))
        if b"\0" in head and (head.startswith(b"MATLAB 5.0") or path.suffix.lower() == ".mat"):
            return Contents(*pick(mat_entries(file), side_by_side=False))
        if head.startswith((b"PK\3\4", b"PK\5\6")):
            with zipfile.ZipFile(file) as archive:
                if entries := npz_entries(archive):
                    return Contents(*pick(entries, side_by_side=True))
                if "xl/workbook.xml" not in archive.namelist():
                    raise ValueError(
                        "it is a zip file with no arrays or sheets; save it as .xlsx or CSV"
                    )
            text, decimal = sheet_text(file, sheet, options.decimal)
            return _from_text(text, chosen, replace(options, delimiter="\t", decimal=decimal))
    for magic, what in _OTHERS.items():
        if head.startswith(magic):
            raise ValueError(f"it is {what}")
    text = decode(path.read_bytes(), options.encoding)
    return (
        read_saved(text)
        if is_saved(text) and not options.skip
        else _from_text(text, chosen, options)
    )
