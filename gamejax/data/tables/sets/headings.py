"""Headings that are bare numbers, as in `x,0,1,2`, which pandas writes for an array of mocks."""

import re

from gamejax.data.date_text import is_date
from gamejax.data.tables.cells import is_absent

_NUMBER = rb"[-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?"
# Any comments, then perhaps an unnamed index, the name of x, and at least two numbers.
_HEADER = re.compile(
    rb"(?:\xef\xbb\xbf)?(?:#.*\n)*[,;\t]?(?P<x>[^\d,;\t\r\n#][^,;\t\r\n]*)"
    rb"(?P<numbers>(?P<mark>[,;\t])%s(?:(?P=mark)%s)+)\r?\n(?=[^A-Za-z])" % (_NUMBER, _NUMBER)
)


def name_numbered_columns(content: bytes) -> bytes:
    """A file's `content`, with any such headings written as `set_0`, `set_1` and so on."""
    header = _HEADER.match(content)
    if header is None:
        return content
    x = header["x"].decode(errors="replace").strip()
    if is_absent(x) or is_date(x):
        return content
    start, end = header.span("numbers")
    names = header["numbers"].replace(header["mark"], header["mark"] + b"set_")
    return content[:start] + names + content[end:]
