"""A result folder on disk: one writer at a time, and new files replace the old ones all or nothing.

Files are written to `.p2pstudy/staging`. Renaming that to `ready` commits them; they then move into place. If the
process dies in between, readers look in `ready` first and the next writer finishes the move.
"""

import errno
import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from p2pstudy.base.errors import InputError, RunStopped, bad_file, listing
from p2pstudy.base.version import FORMAT_VERSION

MANIFEST = "manifest.json"
REPORT_FILES = ("summary.md", "report.html")
_OBSOLETE = ".obsolete.json"
_CLOSE_IT = "it is locked or write-protected, so close the program that has it open, such as a spreadsheet"


class ResultFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.work = self.path / ".p2pstudy"
        self._staging, self._ready = self.work / "staging", self.work / "ready"

    def file(self, name: str) -> Path:
        return self._ready / name if (self._ready / name).exists() else self.path / name

    def manifest(self) -> dict[str, Any]:
        path = self.file(MANIFEST)
        if not path.is_file():
            raise bad_file(self.path, f"has no {MANIFEST}; name a folder that `p2pstudy run` wrote")
        try:
            manifest = json.loads(path.read_text("utf-8"))
            version, files = int(manifest["format_version"]), manifest["files"]
            inside = all(not Path(name).anchor and ".." not in Path(name).parts for name in files)
        except (ValueError, KeyError, TypeError):
            inside = False
        if not inside:
            raise bad_file(path, "is damaged, or not p2pstudy's; move it away and run the study again")
        if version > FORMAT_VERSION:
            raise bad_file(path, f"has format {version}, from a later p2pstudy; upgrade to open it")
        return manifest

    def check_free(self, names: Iterable[str], inputs: Iterable[Path] = ()) -> None:
        """Refuses to replace a file that p2pstudy did not write, or that the study reads."""
        if self.path.exists() and not self.path.is_dir():
            raise bad_file(self.path, "is a file; --out names a folder")
        ours, read = self._ours(), set(inputs)
        ours = {name for name in ours if (self.path / name).resolve() not in read}
        names = list(names)
        folders = {name.partition("/")[0] for name in names if "/" in name}
        taken = [name for name in names if name not in ours and (self.path / name).exists()]
        if taken := taken + [name for name in folders if (self.path / name).is_file()]:
            remedy = "move them away, or choose another folder with --out"
            raise bad_file(self.path, f"has files of your own that results would replace: {listing(taken)}; {remedy}")
        if held := [name for name in names if _is_held_open(self.path / name)]:
            raise bad_file(self.path / held[0], f"cannot be replaced; {_CLOSE_IT}")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Holds the folder for one writer, and turns a failure to write into a message that names its cause."""
        lock = FileLock(self.work / "lock", blocking=False)
        try:
            self.work.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            raise bad_file(self.path, "is in use by another p2pstudy; wait for it, or choose another --out") from None
        except OSError as error:
            raise bad_file(self.path, f"cannot be written ({error.strerror}); choose another --out") from error
        try:
            self._move_into_place()
            yield
        except OSError as error:
            raise RunStopped(self._why_not_written(error)) from error
        finally:
            lock.release()

    @contextmanager
    def replacing(
        self, manifest: dict[str, Any], keep: Iterable[str] = (), then: Callable[["ResultFolder"], object] | None = None
    ) -> Iterator[Path]:
        """Yields a folder to write in. Its files, `manifest` and those in `keep` then replace the earlier results.

        Before that, `then` may add to the new results, which it sees as a result folder. If it fails by a fault of its
        own, the tables still go into place.
        """
        shutil.rmtree(self._staging, ignore_errors=True)
        self._staging.mkdir(parents=True)
        fault = None
        try:
            yield self._staging
            fault = self._add_to_staged(manifest, then) if then else None
            staged = _files(self._staging)
            self.check_free(staged)
            manifest["files"] = sorted({*staged, *keep})
            obsolete = sorted(self._ours() - {*manifest["files"], MANIFEST})
            (self._staging / _OBSOLETE).write_text(json.dumps(obsolete), "utf-8")
            self._stage_manifest(manifest)
            self._staging.rename(self._ready)
        except (OSError, InputError, KeyboardInterrupt):
            shutil.rmtree(self._staging, ignore_errors=True)
            raise
        self._move_into_place()
        if fault:
            raise fault

    def _add_to_staged(self, manifest: dict[str, Any], add: Callable[["ResultFolder"], object]) -> Exception | None:
        staged = ResultFolder(self._staging)
        self._stage_manifest(manifest | {"files": _files(self._staging)})
        try:
            add(staged)
            manifest |= staged.manifest()
        except OSError:
            raise
        except Exception as fault:
            return fault
        finally:
            shutil.rmtree(staged.work, ignore_errors=True)
            (self._staging / MANIFEST).unlink(missing_ok=True)
        return None

    def _stage_manifest(self, manifest: dict[str, Any]) -> None:
        (self._staging / MANIFEST).write_text(json.dumps(manifest, indent=2, ensure_ascii=False) + "\n", "utf-8")

    def _why_not_written(self, error: OSError) -> str:
        cause = error.strerror or error
        if error.errno in (errno.EACCES, errno.EPERM, errno.EBUSY, errno.ETXTBSY):
            return f"cannot write {error.filename2 or error.filename or self.path} ({cause}); {_CLOSE_IT}"
        if error.errno == errno.ENOMEM:
            return f"the memory ran out ({cause}); try fewer --jobs, or close other programs"
        full = error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
        return f"cannot write in {self.path} ({cause}); {'free some space' if full else 'try another --out'}"

    def _ours(self) -> set[str]:
        return {*self.manifest()["files"], MANIFEST} if self.file(MANIFEST).exists() else set()

    def _move_into_place(self) -> None:
        if not self._ready.exists():
            return
        if (self._ready / _OBSOLETE).exists():
            for name in json.loads((self._ready / _OBSOLETE).read_text("utf-8")):
                if (self.path / name).resolve().is_relative_to(self.path.resolve()):
                    (self.path / name).unlink(missing_ok=True)
            (self._ready / _OBSOLETE).unlink()
        for name in sorted(_files(self._ready), key=lambda name: name == MANIFEST):
            (self.path / name).parent.mkdir(exist_ok=True)
            (self._ready / name).replace(self.path / name)
        shutil.rmtree(self._ready)


def _is_held_open(path: Path) -> bool:
    """Windows cannot replace a file that another program has open; other systems can."""
    if os.name != "nt" or not path.is_file():
        return False
    try:
        path.open("r+b").close()
    except PermissionError:
        return True
    return False


def _files(folder: Path) -> list[str]:
    return [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]
