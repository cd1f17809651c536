"""Text files, whatever their encoding and line ends."""

import codecs
import os
import re
from pathlib import Path

from p2pstudy.base.errors import bad_file
from p2pstudy.base.input_log import read_bytes, warn
from p2pstudy.base.limits import MAX_FILE_BYTES

CODE_PAGE_VARIABLE = "P2PSTUDY_ENCODING"

_MARKS = {  # UTF-32 first: its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password; save it as .xlsx or CSV",
    b"PK\x03\x04": "a workbook or a zip archive, where text is expected",
    b"\x1f\x8b": "compressed with gzip; unpack it",
    **{bytes([0x80, version]): "a pickle, which can run code and is never loaded" for version in range(2, 6)},
}
# Western text has an accent here and there within Latin words. Other scripts, misread, give runs of accents and signs.
_RARE_SIGNS = "\ufffd¡-¦¨ª-¬¯¶-¹¼-¿ƒ†‡‰\u02c6\u02dc"
_NOT_WESTERN = re.compile(rf"[^\x00-\x7f\xa0]{{3}}|[{_RARE_SIGNS}]|(?<![A-Za-z])[À-ÿ]{{2}}(?![A-Za-z])")
_HEAD_BYTES = 2**16  # enough to see the first line end of any table
_REMEDY = f"save it as UTF-8, or name its code page in the environment, as in {CODE_PAGE_VARIABLE}=cp1250"


def read_text(path: Path, most: int = MAX_FILE_BYTES) -> str:
    return decoded(read_bytes(path, most), path)


def decoded(content: bytes, path: Path) -> str:
    """With every line end as a line feed."""
    for start, found in _NOT_TEXT.items():
        if content.startswith(start):
            raise bad_file(path, f"is {found}")
    marked = _marked_encoding(content)
    try:
        return _line_feeds(content.decode(marked or "utf-8"))
    except UnicodeDecodeError as error:
        line = _line_feeds(error.object[: error.start].decode(error.encoding, "replace")).count("\n") + 1
    if marked:
        raise bad_file(
            path, f"starts as {marked.removesuffix('-sig').upper()} but does not go on so; save it again", line
        )
    return _line_feeds(_from_code_page(content, path, line))


def utf8(content: bytes, path: Path) -> bytes:
    """As UTF-8, with every line end as a line feed or as Windows writes it. A plain file is not copied."""
    head = content[:_HEAD_BYTES]
    if content.isascii() and not head.startswith(tuple(_NOT_TEXT)) and not re.search(rb"\0|\r[^\n]", head):
        return content
    return decoded(content, path).encode()


def _line_feeds(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:200]  # without a mark, UTF-16 shows in the zero that goes with each Latin letter
    for zeros, letters, encoding in ((head[1::2], head[::2], "utf-16-le"), (head[::2], head[1::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 > letters.count(0):
            return encoding
    return None


def _from_code_page(content: bytes, path: Path, line: int) -> str:
    """Nothing in a file says which code page it has. Only the Western one is assumed, and never silently."""
    if named := os.environ.get(CODE_PAGE_VARIABLE):
        try:
            return content.decode(named)
        except (LookupError, UnicodeError):
            raise bad_file(path, f"is not in {named}, which {CODE_PAGE_VARIABLE} names; {_REMEDY}", line) from None
    text = content.decode("cp1252", "replace")
    if _NOT_WESTERN.search(text) or re.search("[ÂÃ][^\x00-\x7f]", text):  # the second is UTF-8, mixed in
        raise bad_file(path, f"is not UTF-8, and its encoding cannot be told; {_REMEDY}", line)
    word = re.findall(r"\w{0,20}[^\x00-\x7f]\w{0,20}", _line_feeds(text).split("\n")[line - 1])[0]
    warn(f'{path.name} is not UTF-8 and was read as Windows-1252; if "{word}" on line {line} is wrong, {_REMEDY}')
    return text
