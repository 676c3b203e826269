"""Replacing a file so that a failure leaves the earlier one whole."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO

# The mode that open() gives a new file, less the umask.
_ORDINARY = 0o666
# Whoever opens a draft can go on reading it, so it is private until it has its permissions.
_PRIVATE = 0o600


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """A draft beside `path`, which takes its place if the block succeeds.

    An earlier file must be writable, and the draft has its owner and permissions from the
    first byte. Where the user may not give the draft that owner, the draft stays private and
    is copied into the earlier file once it is complete.
    """
    path = Path(os.path.realpath(path))  # Through a link, not over it.
    _check_target(path)
    replaces = path.exists()
    draft = path.with_name(f".{secrets.token_hex(8)}.tmp")
    file = _create(draft, _PRIVATE if replaces else _ORDINARY, path)
    try:
        with file:
            can_rename = not replaces or _take_permissions(file, draft, path)
            yield file
            file.flush()
            os.fsync(file.fileno())
        if can_rename:
            os.replace(draft, path)
        else:
            _copy_into(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _check_target(path: Path) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
    if not path.exists():
        return
    if not path.is_file():
        raise IsADirectoryError(
            f"{path} is not a regular file. Pass the name of the file to write."
        )
    try:
        os.close(os.open(path, os.O_WRONLY))  # A rename would ask only the folder.
    except PermissionError as error:
        raise PermissionError(
            errno.EACCES, f"{path} is read-only. Make it writable, or pass another path."
        ) from error


def _create(draft: Path, mode: int, path: Path) -> BinaryIO:
    try:
        return open(draft, "xb", opener=partial(os.open, mode=mode))
    except PermissionError as error:
        raise PermissionError(
            errno.EACCES,
            f"{path.name} cannot be written: the folder {path.parent} is read-only. Make it "
            "writable, or pass another path.",
        ) from error


def _take_permissions(file: BinaryIO, draft: Path, path: Path) -> bool:
    """Give the draft the owner, mode and access list of `path`, if the system allows it."""
    old = path.stat()
    new = os.fstat(file.fileno())
    if (old.st_uid, old.st_gid) != (new.st_uid, new.st_gid):
        try:
            os.fchown(file.fileno(), old.st_uid, old.st_gid)
        except OSError:
            return False
    shutil.copystat(path, draft)
    os.utime(draft)  # The times were copied too.
    return True


def _copy_into(draft: Path, path: Path) -> None:
    """Grow the file before overwriting it, so that a full disk leaves it as it was."""
    old_length = path.stat().st_size
    with draft.open("rb") as source:
        try:
            with path.open("ab") as target:
                source.seek(old_length)
                shutil.copyfileobj(source, target)
        except BaseException:
            os.truncate(path, old_length)
            raise
        with path.open("r+b") as target:
            source.seek(0)
            shutil.copyfileobj(source, target)
            target.truncate()
            os.fsync(target.fileno())
