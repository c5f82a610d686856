"""The spellings of one number."""

import re
from decimal import Decimal

MAX_DIGITS = 1000
_MAX_EXPONENT = 9999

_PLAIN = re.compile(
    r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))"
    r"(?:``?[0-9.]*)?"  # Mathematica's precision mark
    r"(?:(?:[eEdDqQ]|\*\^)([+-]?[0-9]{1,9})|([+-][0-9]{3,4}))?"  # Fortran drops the E of E-114
)
_SPECIAL = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)
_WINDOWS = re.compile(
    r"([+-]?)(?:1[.,]#(INF|IND|[QS]NAN)[0-9]*(?:e[+-]0+)?|nan\(\w*\))", re.IGNORECASE
)
MISSING = re.compile(
    r"|n[./]?a\.?|#nv|#[a-z]/[a-z]|#[a-z/0]+[!?]|<na>|na[nt]|null|none|missing|[-–—?*]+|\.",
    re.IGNORECASE,
)
"""What people and programs write where there is no value. A spreadsheet's errors count."""
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9][0-9]{0,2}(?:[,'’ \xa0\u202f][0-9]{3})+(?:\.[0-9]*)?"),
    ",": re.compile(r"[+-]?[1-9][0-9]{0,2}(?:[.'’ \xa0\u202f][0-9]{3})+(?:,[0-9]*)?"),
}
_COMPLEX = re.compile(r"(.*[0-9.fn])([+-](?:[0-9.,]+(?:[eEdDqQ][+-]?[0-9]+)?|nan|inf))[ij]")


class LimitError(ValueError):
    """A number is past what the reader takes."""


def _real(text: str, decimal: str) -> str | None:
    if windows := _WINDOWS.fullmatch(text):  # as Microsoft's C library prints them
        return f"{windows[1]}inf" if (windows[2] or "").upper() == "INF" else "nan"
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^0-9+\-{decimal}]", "", text)
    if decimal == ",":
        if "." in text or text.endswith(",") or text.startswith(","):
            return None
        text = text.replace(",", ".")
    match = _PLAIN.fullmatch(text)
    if not match or (match[3] and "." not in match[1]):
        return text.lower() if _SPECIAL.fullmatch(text) else None
    exponent = match[2] or match[3]
    if abs(int(exponent or 0)) > _MAX_EXPONENT:
        raise LimitError(f"an exponent is past the limit of {_MAX_EXPONENT}")
    return f"{match[1]}e{exponent}" if exponent else match[1]


def parse(field: str, decimal: str) -> tuple[str, ...] | None:
    """A field in Python's spelling: one part, or two if complex. None if it is no number."""
    text = field.strip().replace("\u2212", "-")
    if len(text) > MAX_DIGITS + 20 and not re.search(r"[^0-9.,eE+\-]", text):
        raise LimitError(f"a number is past the limit of {MAX_DIGITS} digits")
    if len(text) > 2 * MAX_DIGITS + 40:
        return None
    if (real := _real(text, decimal)) is not None:
        return (real,)
    text = text.removeprefix("(").removesuffix(")").replace(" ", "").replace("+-", "-")
    if not text.endswith(("i", "j")):
        return None
    match = _COMPLEX.fullmatch(text)
    parts = [_real(part, decimal) for part in (match.groups() if match else ("0", text[:-1]))]
    return None if parts[0] is None or parts[1] is None else (parts[0], parts[1])


def digits_needed(text: str) -> int:
    """15 if float64 keeps every digit of a number, or else how many digits do."""
    if len(text) <= 15 and "e" not in text:
        return 15
    value = Decimal(text)
    if not value.is_finite() or not value:
        return 15
    count = len(value.as_tuple().digits)
    if abs(value.adjusted()) > 290:
        return 15 if _fits(value, count) else max(count, 31)
    return 15 if count <= 15 or _fits(value, count) else count


def _fits(value: Decimal, count: int) -> bool:
    rounded = float(value)
    shortest = count <= 17 and value == Decimal(repr(rounded))
    return shortest or value == Decimal(f"{rounded:.{count - 1}e}")
