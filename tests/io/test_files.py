import errno
import os
import shutil
import stat
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from sklearn_tensor import HOSVD, io
from sklearn_tensor.io._files import atomic_write

pytestmark = pytest.mark.skipif(os.name != "posix", reason="Modes and owners are POSIX's.")
as_root = pytest.mark.skipif(
    os.name != "posix" or os.geteuid() != 0, reason="Only root can give a file away."
)
NOBODY, OTHER = 65534, 1234


@pytest.fixture
def path():
    # Other users cannot enter pytest's own folder.
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o777)
        path = Path(folder, "a.mkv")
        path.write_bytes(b"earlier")
        yield path


@contextmanager
def ordinary_user():
    """Root may write anything."""
    user = os.geteuid()
    os.seteuid(user or NOBODY)
    try:
        yield
    finally:
        os.seteuid(user)


def permissions(file):
    status = os.stat(file)
    return stat.S_IMODE(status.st_mode), status.st_uid, status.st_gid


def contents(path):
    return [file.read_bytes() for file in path.parent.iterdir()]


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666])
@pytest.mark.parametrize("owner", [-1, pytest.param(OTHER, marks=as_root)])
def test_mode_and_owner_hold_from_the_first_byte(mode, owner, path):
    path.chmod(mode)
    os.chown(path, owner, owner)
    os.utime(path, (0, 0))
    before = permissions(path)
    with atomic_write(path) as file:
        assert permissions(file.fileno()) == before
        file.write(b"new")
        file.flush()
        assert path.read_bytes() == b"earlier"
    assert (permissions(path), contents(path)) == (before, [b"new"])
    assert path.stat().st_mtime > 0


def test_a_new_file_has_the_ordinary_mode(path):
    with atomic_write(path.with_name("new")):
        pass
    assert permissions(path.with_name("new")) == permissions(path)


def test_an_interruption_leaves_the_earlier_file(path):
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert contents(path) == [b"earlier"]


def test_a_link_is_written_through(path):
    link = path.with_name("link")
    link.symlink_to(path)
    with atomic_write(link) as file:
        file.write(b"new")
    assert link.is_symlink() and path.read_bytes() == b"new"


def test_both_writers_respect_a_read_only_file(path):
    X = np.random.default_rng(0).random((4, 4, 4)) * 255
    model = HOSVD(2).fit(X)
    for write in (lambda: io.save(model, path), lambda: io.write_video(path, X)):
        path.chmod(0o644)
        write()  # Also imports what another user might not be allowed to read.
        before = contents(path)
        path.chmod(0o444)
        with ordinary_user(), pytest.raises(PermissionError, match="read-only"):
            write()
        assert contents(path) == before


def test_a_read_only_folder_is_named(path):
    path.parent.chmod(0o555)
    new = path.with_name("new")
    with ordinary_user(), pytest.raises(PermissionError, match="folder"), atomic_write(new):
        pass


@as_root
@pytest.mark.parametrize("content", [b"new", b"new, and longer"])
def test_a_shared_file_stays_its_owners(content, path):
    os.chown(path, OTHER, OTHER)
    path.chmod(0o666)
    with ordinary_user(), atomic_write(path) as file:
        assert permissions(file.fileno())[0] == 0o600
        file.write(content)
    assert (permissions(path), contents(path)) == ((0o666, OTHER, OTHER), [content])


@as_root
def test_a_full_disk_leaves_a_shared_file(path, monkeypatch):
    def fill_the_disk(source, target):
        target.write(source.read(2))
        raise OSError(errno.ENOSPC, "No space left")

    monkeypatch.setattr(shutil, "copyfileobj", fill_the_disk)
    path.chmod(0o666)
    with ordinary_user(), pytest.raises(OSError, match="No space"), atomic_write(path) as file:
        file.write(b"new, and longer")
    assert contents(path) == [b"earlier"]
