import os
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
        with ordinary_user(), pytest.raises(PermissionError):
            write()
        assert contents(path) == before


@as_root
def test_the_rights_of_another_group_do_not_pass_to_the_writers(path):
    os.chown(path, OTHER, OTHER)
    path.chmod(0o662)
    os.chown(path, NOBODY, OTHER)
    with ordinary_user(), atomic_write(path) as file:
        file.write(b"new")
    assert (permissions(path)[0], contents(path)) == (0o622, [b"new"])
