"""Reading input files: every read is size-checked and hashed, and warnings are kept for the manifest."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from p2pstudy.base.errors import bad_file
from p2pstudy.base.limits import MAX_FILE_BYTES, MAX_UNPACKED_BYTES


@dataclass
class InputLog:
    """What a piece of work has to tell beside its result: the files that it read, its warnings and its troubles."""

    hashes: dict[Path, str] = field(default_factory=dict)
    warnings: dict[str, None] = field(default_factory=dict)
    retries: dict[str, None] = field(default_factory=dict)
    cut_short: bool = False

    def repeat(self) -> None:
        """Enters all of it in the log that is being kept now, as if the same files were read again."""
        if (current := _CURRENT.get()) is not None:
            current.hashes.update(self.hashes)
            current.warnings.update(self.warnings)
            current.retries.update(self.retries)
            current.cut_short |= self.cut_short


_CURRENT: ContextVar[InputLog | None] = ContextVar("input_log", default=None)


@contextmanager
def recording() -> Iterator[InputLog]:
    input_log = InputLog()
    token = _CURRENT.set(input_log)
    try:
        yield input_log
    finally:
        _CURRENT.reset(token)


def warn(message: str) -> None:
    """Tells the user something about the input or a result, once, on the terminal and in the summary."""
    if (input_log := _CURRENT.get()) is not None:
        input_log.warnings[message] = None


def note_retry(words: str) -> None:
    """Records in `runs.retries` that a point was tried again by other means, after numerical trouble."""
    if (input_log := _CURRENT.get()) is not None:
        input_log.retries[words] = None


def note_cut_short() -> None:
    """Says that a clock ended a solve. Its result is shown, but neither reused nor stored as finished."""
    if (input_log := _CURRENT.get()) is not None:
        input_log.cut_short = True


def read_bytes(path: Path, most: int = MAX_FILE_BYTES) -> bytes:
    if not path.is_file():
        found = "is a folder" if path.is_dir() else "is not a plain file" if path.exists() else "does not exist"
        raise bad_file(path, f"{found}; paths are relative to the file that names them")
    try:
        size = path.stat().st_size
        if size > most:
            raise bad_file(
                path, f"has {size / 2**20:.0f} MB, over the limit of {most / 2**20:.0f} MB; split or trim it"
            )
        content = path.read_bytes()
    except OSError as error:
        raise bad_file(path, f"cannot be read ({error.strerror}); check its permissions") from error
    if (input_log := _CURRENT.get()) is not None:
        input_log.hashes[path] = hashlib.sha256(content).hexdigest()
    return content


def check_unpacked(path: Path, size: int) -> None:
    """A small compressed file can unpack to more than the memory holds."""
    if size > MAX_UNPACKED_BYTES:
        raise bad_file(path, f"unpacks to over the limit of {MAX_UNPACKED_BYTES / 2**20:.0f} MB; split or trim it")
