"""Text files, whatever their encoding and line ends."""

from pathlib import Path

from p2pstudy.base.errors import bad_file
from p2pstudy.base.intake import read_bytes
from p2pstudy.base.limits import MAX_FILE_BYTES


def read_text(path: Path, most: int = MAX_FILE_BYTES) -> str:
    content = read_bytes(path, most)
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        raise bad_file(path, "is not UTF-8; save it as UTF-8", content.count(b"\n", 0, error.start) + 1) from error
    return text.replace("\r\n", "\n").replace("\r", "\n")
