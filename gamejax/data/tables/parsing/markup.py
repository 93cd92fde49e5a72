"""Text with LaTeX, HTML and typography taken out. Every line keeps its number."""

import html
import re
from decimal import Decimal

from gamejax.support import limits

TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d", "-")
    | dict.fromkeys("\xa0\u2007\u2009\u202f\u3000\x0b\x0c", " ")
    | dict.fromkeys("\u200b\u200e\u200f\u2060")
    | dict.fromkeys("“”„", '"')
    | {chr(0xFEE0 + ord(plain)): plain for plain in "0123456789.+"}
)
_GROUP = r"\{[^{}]*\}"
_SIZE = r"([0-9.,]+)"
_LATEX = [
    (r"(?<!\\)%.*", ""),
    (r"\\(caption|label|begin|end|cline|cmidrule|tablecaption|tablecomments)\b[^&]*$", ""),
    (rf"\\(tnote|tablenotemark|tablefootmark|footnote|phantom|begin|end|cline){_GROUP}", ""),
    (
        r"\\(hline|toprule|midrule|bottomrule|startdata|enddata|tablehead|phn|phs|phd|noalign\{[^{}]*\})",
        "",
    ),
    (r"\\\\(\[[^]]*\])?|\\tabularnewline|\\cr\b", " "),
    (r"\\cite[a-z]*(\[[^]]*\])*\{([^{}]*)\}", r"cite:\2"),
    (rf"\\multicolumn\{{1\}}{_GROUP}", ""),
    (r"\\(math[a-z]{2}|text[a-z]{0,2}|bf|rm|it|emph|num|colhead|left|right)\b", ""),
    (r"\\nodata|\\[lc]?dots", "..."),
    (r"\\[,;:! ]|~", " "),
    (r"\$", ""),
    (r"\\&", "and"),
    (r"\\%", "%"),
    (r"\\(leq?|lesssim|la|lt|textless)(?![a-z])", "<"),
    (r"\\(geq?|gtrsim|ga|gt|textgreater)(?![a-z])", ">"),
    (r"\\pm(?![a-z])", "±"),
    (r"(?<=[0-9]) *\\(times|cdot) *10\^\{?([-+]?[0-9]+)\}?", r"e\2"),
    (rf" *(?:\{{\}})?\^\{{ *\+ *{_SIZE} *\}}_\{{ *- *{_SIZE} *\}}", r"±\1±\2"),
    (rf" *(?:\{{\}})?_\{{ *- *{_SIZE} *\}}\^\{{ *\+ *{_SIZE} *\}}", r"±\2±\1"),
    (r"(?<=[0-9])\^\{?([a-z*]|\\d?dagger|\\star|\\ast)\}?(?![a-z])", ""),
    (r"[{}]", ""),
    (r"(?<=-) +(?=[0-9])", ""),
]
# A quoted cell that a spreadsheet has broken over a few lines.
_BROKEN_CELL = re.compile(
    r'(?:^|(?<=[,;\t]))"[^",;\t\n][^"\n]*(?:\n[^"\n]*){1,5}"(?=[,;\t]|$)[^\n]*', re.MULTILINE
)
# 11.28(3) is 11.28 ± 0.03: the brackets hold the error of the last digits.
_CONCISE_ERROR = re.compile(
    r"(?<![^\s,;|&\"+-])(?P<value>[0-9]{1,30}(?:\.(?P<decimals>[0-9]{1,30}))?)"
    r"\((?P<error>[0-9]{1,30}(?:\.[0-9]{1,30})?)\)(?P<power>[eE][-+]?[0-9]+)?(?![^\s,;|&\"])"
)


def plain_lines(text: str) -> list[str]:
    lines = text.split("\n")
    limits.check("the longest line's length", max(map(len, lines)), limits.LINE_LENGTH)
    plain = text if text.isascii() else text.translate(TYPOGRAPHY)
    if re.search(r"</t[dh]>", plain[:100_000], re.IGNORECASE):
        plain = _strip_html(plain)
    elif "&" in plain and re.search(
        r"&[^&\n]*\\\\|\\begin\{(tabular|deluxetable|longtable)", plain
    ):
        plain = "\n".join(map(_strip_latex, plain.split("\n")))
    if '"' in plain:
        plain = _BROKEN_CELL.sub(_join_broken_cell, plain)
    # Without a decimal point anywhere, 12(3) may be a journal's issue, or follow a decimal comma.
    if re.search(r"\.[0-9]{1,30}\([0-9]", plain):
        plain = _CONCISE_ERROR.sub(_spell_out_error, plain)
    if "±" in plain or "+-" in plain or "+/-" in plain:
        plain = re.sub(r"(?<=[^\s|+-]) {0,9}(?:±|\+/?-) {0,9}(?=[^\s|+-])", "±", plain)
    return lines if plain is text else plain.split("\n")


def _spell_out_error(match: re.Match[str]) -> str:
    error = Decimal(match["error"])
    if "." not in match["error"]:
        error = error.scaleb(-len(match["decimals"] or ""))
    power = match["power"] or ""
    return f"{match['value']}{power}±{error:f}{power}"


def _strip_latex(line: str) -> str:
    for pattern, replacement in _LATEX:
        line = re.sub(pattern, replacement, line)
    return line


def _join_broken_cell(match: re.Match[str]) -> str:
    return match[0].replace("\n", " ") + "\n" * match[0].count("\n")


def _read_html_cell(cell: str) -> str:
    """The text after a cell's opening tag, without tags, entities or runs of spaces."""
    content = re.split(r"(?i)<t[dh]\b[^<>]*>", cell)[-1]
    text = html.unescape(re.sub(r"<[^<>]*>", "", content))
    return " ".join(text.split())


def _strip_html(text: str) -> str:
    """Each row on a line of its own, with tabs between its cells."""
    lines = []
    for row in re.split(r"(?i)</tr>", text):
        cells = re.split(r"(?i)</t[dh]>", row)[:-1]
        line = "\t".join(map(_read_html_cell, cells))
        # Blank lines make up for those that the row took, so that later lines keep their numbers.
        padding = "\n" * max(row.count("\n") - 1, 0)
        lines.append(padding + line.translate(TYPOGRAPHY))
    return "\n".join(lines)
