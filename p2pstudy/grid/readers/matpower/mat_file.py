"""MAT-files that hold a case, as a struct or as separate variables."""

import io
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from p2pstudy.base.errors import InputError, bad_file, listing
from p2pstudy.base.input_log import check_unpacked, read_bytes
from p2pstudy.grid.readers.matpower.case import MatpowerCase

_HEADER_BYTES = 128
_COMPRESSED = 15


def read_mat_file(path: Path) -> MatpowerCase:
    from scipy.io import loadmat

    content = read_bytes(path)
    if content.startswith(b"MATLAB 7.3"):
        raise bad_file(path, "is a MAT-file of version 7.3; save it with the option -v7, or as .m with savecase")
    try:
        _check_size(content, path)
        variables = loadmat(io.BytesIO(content))
    except InputError:
        raise
    except Exception as error:  # a damaged file fails in many ways
        raise bad_file(path, f"cannot be read as a MAT-file ({error}); save it again with savecase") from error
    variables = {name: value for name, value in variables.items() if isinstance(value, np.ndarray)}
    cases = {name: value for name, value in variables.items() if "bus" in (value.dtype.names or ()) and value.size == 1}
    if len(cases) > 1 and "mpc" not in cases:
        raise bad_file(path, f"holds the cases {listing(cases)}; keep one, or call the one to read mpc")
    if cases:
        case = cases.get("mpc", next(iter(cases.values())))
        variables = {name: case[name].item() for name in case.dtype.names}
    return MatpowerCase(path, {name: _plain(value) for name, value in variables.items()})


def _check_size(content: bytes, path: Path) -> None:
    order, at, size = "<" if content[126:_HEADER_BYTES] == b"IM" else ">", _HEADER_BYTES, 0
    while at + 8 <= len(content):
        kind, length = struct.unpack_from(f"{order}II", content, at)
        stream, rest = zlib.decompressobj(), content[at + 8 : at + 8 + length]
        while kind == _COMPRESSED and rest and not stream.eof:
            check_unpacked(path, size := size + len(stream.decompress(rest, 2**24)))
            rest = stream.unconsumed_tail
        at += 8 + length


def _plain(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return "sparse"
    if value.dtype.kind in "fiub" and value.ndim == 2:
        return value.astype(float)
    if value.dtype.kind == "U":
        return "".join(value.flat) if value.size <= 1 else [str(text) for text in value.flat]
    return [_plain(item) for item in value.flat] if value.dtype.kind == "O" else "struct" * bool(value.size)
