"""Text for terminals and pipes that cannot show χ², H₀ or Ω."""

import codecs
import unicodedata
from typing import TextIO

_SIGNS = {
    "±": "+/-",
    "−": "-",
    "–": "-",
    "′": "'",
    "″": "''",
    "×": "x",
    "≥": ">=",
    "≤": "<=",
    "≈": "~",
    "∞": "inf",
    "→": "->",
    "Λ": "L",
    "λ": "lambda",
    "µ": "mu",
}
_COMPOUND_SYMBOLS = {"Ωm": "Omega_m"}


def in_ascii(text: str) -> str:
    """`text` with its symbols spelt out, as chi2, H0 and +/-."""
    for symbols, words in _COMPOUND_SYMBOLS.items():
        text = text.replace(symbols, words)
    return "".join(
        _spell_character(character) or _escape_character(character) for character in text
    )


def _spell_character(character: str) -> str:
    """Nothing for what is neither ASCII nor a symbol of mathematics."""
    if character.isascii() or character in _SIGNS:
        return _SIGNS.get(character, character)
    match unicodedata.name(character, "").split():
        case ["GREEK", case, "LETTER", name]:
            return name.capitalize() if case == "CAPITAL" else name.lower()
        case ["SUBSCRIPT" | "SUPERSCRIPT", *_]:
            return "".join(map(_spell_character, unicodedata.normalize("NFKD", character)))
    return ""


def _escape_character(character: str) -> str:
    return character.encode("ascii", "backslashreplace").decode()


def spell_out_on(stream: TextIO) -> None:
    """Make `stream` spell out symbols if it lacks some. It keeps its own letters, such as é."""
    encoding = getattr(stream, "encoding", None)
    if not (encoding and hasattr(stream, "reconfigure")):
        return
    has_symbols = "χ₀".encode(encoding, "ignore").decode(encoding) == "χ₀"
    if has_symbols:
        stream.reconfigure(errors="backslashreplace")
        return

    def substitute(error: UnicodeError) -> tuple[bytes, int]:
        assert isinstance(error, UnicodeEncodeError)
        rest = error.object[error.start :]
        compounds = (compound for compound in _COMPOUND_SYMBOLS if rest.startswith(compound))
        symbol = next(compounds, rest[0])
        text = _COMPOUND_SYMBOLS.get(symbol) or _spell_character(symbol) or symbol
        return text.encode(encoding, "backslashreplace"), error.start + len(symbol)

    codecs.register_error(f"gamejax-{encoding}", substitute)
    stream.reconfigure(encoding="ascii", errors=f"gamejax-{encoding}")
