"""Results must print where the encoding lacks their signs, as through a pipe on Windows."""

import codecs
import sys

_SPELLINGS = {"ρ": "rho", "λ": "lambda", "π": "pi", "±": "+/-", "×": "x", "−": "-", "·": "*"}
SPELL_OUT = "qplib-spell-out"
"""The name of an error handler for `str.encode` and for text streams."""


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    lacking = error.object[error.start : error.end]
    return "".join(_SPELLINGS.get(sign, "?") for sign in lacking), error.end


codecs.register_error(SPELL_OUT, _spell_out)


def printable(text: str) -> str:
    """`text`, with the signs that the standard output lacks spelt out."""
    encoding = getattr(sys.stdout, "encoding", None)
    return text.encode(encoding, SPELL_OUT).decode(encoding) if isinstance(encoding, str) else text
