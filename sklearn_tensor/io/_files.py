"""Replacing a file so that a failure leaves the earlier one whole."""

import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Yield a temporary file beside `path`, which takes its place if the block succeeds."""
    path = path.resolve()  # Through a link, not over it.
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
    if replaces := path.exists():
        path.open("r+b").close()  # A rename would not ask whether the file is read-only.
    draft = path.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        # It is private until it has the earlier file's permissions.
        with open(draft, "xb", opener=partial(os.open, mode=0o600 if replaces else 0o666)) as file:
            if replaces:
                _copy_permissions(path, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _copy_permissions(path: Path, draft: Path) -> None:
    """Keep the group and the owner as far as the user may. No other group gains access."""
    old = path.stat()
    with suppress(OSError, AttributeError):
        shutil.chown(draft, group=old.st_gid)
        shutil.chown(draft, user=old.st_uid)
    mode = stat.S_IMODE(old.st_mode)
    if draft.stat().st_gid != old.st_gid:
        mode = mode & ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    draft.chmod(mode)
