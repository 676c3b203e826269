"""``.npz`` files: written atomically, and read without trusting their headers."""

import io
import math
import os
import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sklearn_tensor._typing import Array
from sklearn_tensor.io._files import atomic_write

# What zipfile and NumPy's header parser raise on damaged bytes.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    EOFError,
    NotImplementedError,
    OSError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


class FormatError(ValueError):
    """What is wrong with a file, as a clause."""


def write(path: Path, arrays: Mapping[str, Any]) -> None:
    with atomic_write(path) as file:
        np.savez(file, **arrays)


class Archive:
    def __init__(self, archive: zipfile.ZipFile, length: int) -> None:
        self._archive = archive
        self._length = length
        self.names = {name.removesuffix(".npy") for name in archive.namelist()}

    def read(self, name: str) -> Array:
        """An array, allocated only after its declared size has proved to be its real one."""
        if name not in self.names:
            raise FormatError(f"it lacks the array {name!r}")
        with _as_format_error():
            entry = self._archive.getinfo(f"{name}.npy")
            # Deflate expands by at most 1032.
            growth = {zipfile.ZIP_STORED: 1, zipfile.ZIP_DEFLATED: 1032}.get(entry.compress_type, 0)
            if entry.compress_size > self._length or entry.file_size > growth * entry.compress_size:
                raise FormatError(f"{name!r} declares more data than the file holds")
            content = self._archive.read(entry)  # This checks the CRC, so it comes before parsing.
            stream = io.BytesIO(content)
            if np.lib.format.read_magic(stream) == (1, 0):
                shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
            else:
                shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
            held = len(content) - stream.tell()
            if dtype.hasobject:
                raise FormatError(f"{name!r} holds pickled objects, which are never loaded")
            if math.prod(shape) * dtype.itemsize != held:
                raise FormatError(f"{name!r} declares shape {shape} but holds {held} bytes")
            return np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)


@contextmanager
def reading(path: Path) -> Iterator[Archive]:
    with path.open("rb") as file:
        with _as_format_error():
            archive = zipfile.ZipFile(file)
        with archive:
            yield Archive(archive, os.fstat(file.fileno()).st_size)


@contextmanager
def _as_format_error() -> Iterator[None]:
    try:
        yield
    except FormatError:
        raise
    except (*_DAMAGE, KeyError) as error:
        raise FormatError(f"it is truncated, damaged or no .npz file ({error})") from error
