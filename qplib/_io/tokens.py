"""Parse one field of a text table as a number, without losing any digit.

Python, Fortran, Mathematica, Windows programs and spreadsheets all write numbers differently.
`parse_number` rewrites each form as a string that Python's `float` accepts. The result stays a
string, because the precision of a column is known only after all its fields have been read.
"""

import re
from decimal import Decimal

ParsedNumber = tuple[str, ...]
"""A number in Python's notation: one string, or two for the real and imaginary parts."""

FLOAT64_DIGITS = 15
"""The number of significant decimal digits that float64 always keeps."""
ROUND_TRIP_DIGITS = 17
"""The number of significant decimal digits that distinguishes any two float64 values."""

# Limits that keep a damaged file from demanding arithmetic of enormous precision or range.
_MAX_DIGITS = 1000
_MAX_EXPONENT = 9999
_MAX_REAL_LENGTH = _MAX_DIGITS + 20  # in characters, with room for signs, a point and an exponent

_MAX_DOUBLE_DOUBLE_EXPONENT = 290
"""Numbers beyond about 1e±290 are not read as double-double, which is near the end of its range."""
_MIN_MPFR_DIGITS = 31
"""The lowest precision that is computed in MPFR, whose exponent range is far wider."""

_REAL = re.compile(
    r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))"
    r"(?:``?[0-9.]*)?"  # Mathematica's precision mark, as in 0.4487`50.
    # The exponent. Fortran omits the letter if it has three or more digits, as in 3.14-114.
    r"(?:(?:[eEdDqQ]|\*\^)([+-]?[0-9]{1,9})|([+-][0-9]{3,4}))?"
)
_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)
_WINDOWS_NOT_FINITE = re.compile(
    r"([+-]?)(?:1[.,]#(INF|IND|[QS]NAN)[0-9]*(?:e[+-]0+)?|nan\(\w*\))", re.IGNORECASE
)
"""Infinity and NaN as Microsoft's C library prints them, such as 1.#INF00 and -nan(ind)."""
_WITH_THOUSANDS_SEPARATORS = {
    ".": re.compile(r"[+-]?[1-9][0-9]{0,2}(?:[,'’ \xa0\u202f][0-9]{3})+(?:\.[0-9]*)?"),
    ",": re.compile(r"[+-]?[1-9][0-9]{0,2}(?:[.'’ \xa0\u202f][0-9]{3})+(?:,[0-9]*)?"),
}
"""For each decimal mark, the numbers whose digits are grouped in threes, such as 1,234.5."""
_COMPLEX = re.compile(r"(.*[0-9.fn])([+-](?:[0-9.,]+(?:[eEdDqQ][+-]?[0-9]+)?|nan|inf))[ij]")

MISSING_VALUE = re.compile(
    r"|n[./]?a\.?|#nv|#[a-z]/[a-z]|#[a-z/0]+[!?]|<na>|na[nt]|null|none|missing|[-–—?*]+|\.",
    re.IGNORECASE,
)
"""The usual marks for a missing value, including the empty cell and errors such as #DIV/0!."""


class LimitError(ValueError):
    """A number has more digits, or a larger exponent, than the reader accepts."""


def _parse_real(text: str, decimal: str) -> str | None:
    """Return a real number in Python's notation, or None if `text` is not a real number."""
    if windows := _WINDOWS_NOT_FINITE.fullmatch(text):
        return f"{windows[1]}inf" if (windows[2] or "").upper() == "INF" else "nan"
    if _WITH_THOUSANDS_SEPARATORS[decimal].fullmatch(text):
        text = re.sub(rf"[^0-9+\-{decimal}]", "", text)
    if decimal == ",":
        if "." in text or text.endswith(",") or text.startswith(","):
            return None
        text = text.replace(",", ".")
    match = _REAL.fullmatch(text)
    # An exponent without a letter must follow a decimal point, or 12-345 would be a number.
    if not match or (match[3] and "." not in match[1]):
        return text.lower() if _NOT_FINITE.fullmatch(text) else None
    exponent = match[2] or match[3]
    if abs(int(exponent or 0)) > _MAX_EXPONENT:
        raise LimitError(f"an exponent is past the limit of {_MAX_EXPONENT}")
    return f"{match[1]}e{exponent}" if exponent else match[1]


def parse_number(field: str, decimal: str) -> ParsedNumber | None:
    """Return the real or complex number in a field, or None. `decimal` is "." or ","."""
    text = field.strip().replace("\u2212", "-")  # the typographic minus sign
    if len(text) > _MAX_REAL_LENGTH and not re.search(r"[^0-9.,eE+\-]", text):
        raise LimitError(f"a number is past the limit of {_MAX_DIGITS} digits")
    if len(text) > 2 * _MAX_REAL_LENGTH:
        return None
    if (real := _parse_real(text, decimal)) is not None:
        return (real,)
    text = text.removeprefix("(").removesuffix(")").replace(" ", "").replace("+-", "-")
    if not text.endswith(("i", "j")):
        return None
    match = _COMPLEX.fullmatch(text)
    parts = match.groups() if match else ("0", text[:-1])
    real, imaginary = [_parse_real(part, decimal) for part in parts]
    return None if real is None or imaginary is None else (real, imaginary)


def digits_needed(text: str) -> int:
    """Return the precision, in digits, that keeps a real number. It is 15 if float64 suffices."""
    if len(text) <= FLOAT64_DIGITS and "e" not in text:
        return FLOAT64_DIGITS
    value = Decimal(text)
    if not value.is_finite() or not value:
        return FLOAT64_DIGITS
    count = len(value.as_tuple().digits)
    if abs(value.adjusted()) > _MAX_DOUBLE_DOUBLE_EXPONENT:
        return FLOAT64_DIGITS if _is_printed_float64(value, count) else max(count, _MIN_MPFR_DIGITS)
    return FLOAT64_DIGITS if count <= FLOAT64_DIGITS or _is_printed_float64(value, count) else count


def _is_printed_float64(value: Decimal, count: int) -> bool:
    """Return whether the nearest float64 prints as `value`, by `repr` or to `count` digits."""
    rounded = float(value)
    is_repr = count <= ROUND_TRIP_DIGITS and value == Decimal(repr(rounded))
    return is_repr or value == Decimal(f"{rounded:.{count - 1}e}")
