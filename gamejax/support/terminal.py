"""Text for terminals and pipes that cannot show χ², H₀ or Ω."""

import codecs
import unicodedata
from typing import TextIO

_SIGNS = {"±": "+/-", "−": "-", "–": "-", "′": "'", "″": "''", "×": "x", "≥": ">=", "≤": "<="}
_SIGNS |= {"≈": "~", "∞": "inf", "→": "->", "Λ": "L", "λ": "lambda", "µ": "mu"}
_SPELT = {"Ωm": "Omega_m"}


def in_ascii(text: str) -> str:
    """`text` with its symbols spelt out, as chi2, H0 and +/-."""
    for symbols, words in _SPELT.items():
        text = text.replace(symbols, words)
    return "".join(_spelt(character) or _escaped(character) for character in text)


def _spelt(character: str) -> str:
    """Nothing for what is neither ASCII nor a symbol of mathematics."""
    if character.isascii() or character in _SIGNS:
        return _SIGNS.get(character, character)
    match unicodedata.name(character, "").split():
        case ["GREEK", case, "LETTER", name]:
            return name.capitalize() if case == "CAPITAL" else name.lower()
        case ["SUBSCRIPT" | "SUPERSCRIPT", *_]:
            return "".join(map(_spelt, unicodedata.normalize("NFKD", character)))
    return ""


def _escaped(character: str) -> str:
    return character.encode("ascii", "backslashreplace").decode()


def spell_out_on(stream: TextIO) -> None:
    """Make `stream` spell out symbols if it lacks some. It keeps its own letters, such as é."""
    encoding = getattr(stream, "encoding", None)
    if not (encoding and hasattr(stream, "reconfigure")):
        return
    if "χ₀".encode(encoding, "ignore").decode(encoding) == "χ₀":
        stream.reconfigure(errors="backslashreplace")
        return

    def substitute(error: UnicodeError) -> tuple[bytes, int]:
        assert isinstance(error, UnicodeEncodeError)
        rest = error.object[error.start :]
        found = next((symbols for symbols in _SPELT if rest.startswith(symbols)), rest[0])
        text = _SPELT.get(found) or _spelt(found) or found
        return text.encode(encoding, "backslashreplace"), error.start + len(found)

    codecs.register_error(f"gamejax-{encoding}", substitute)
    stream.reconfigure(encoding="ascii", errors=f"gamejax-{encoding}")
