"""Stored bytes keep their meaning, and damaged ones are refused."""

import struct
import zlib
from pathlib import Path

import numpy as np
import pytest

from sklearn_tensor import io

FOLDER = Path(__file__).parent / "data" / "compressed_1"
FILES = sorted(FOLDER.parent.glob("compressed_*/*.skt"))
each_file = pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)


def checked(data):
    return data + struct.pack("<I", zlib.crc32(data))


def number(value):
    return bytes([value]) if value < 128 else bytes([value % 128 + 128]) + number(value // 128)


@each_file
def test_released_bytes_open(path):
    with np.load(path.parent / "expected.npz") as archive:
        expected = archive[path.stem]
    result = io.decompress(path.read_bytes())
    assert result.dtype == expected.dtype
    np.testing.assert_allclose(result, expected, rtol=1e-6, atol=1e-12)


def test_bytes_written_from_the_manual_open():
    deflater = zlib.compressobj(wbits=-15)
    tokens = deflater.compress(bytes([0x01, 0x20])) + deflater.flush()
    # The counts 2, 0, 0, -1, as differences along axis 0, on a grid of 1/8 in units of 2⁴.
    counts = bytes([2, 0, 0, len(tokens)]) + tokens + bytes([0b01000000, 0, 0])
    piece = bytes([2, 8]) + struct.pack("<eefd", -1, 1, 0.5, 0.125) + bytes([1]) + counts
    data = checked(b"\x89SKT" + bytes([1, 10, 1, 4])) + checked(bytes([len(piece)]) + piece)
    np.testing.assert_array_equal(io.decompress(data), np.float32([12, 12, 12, 10]), strict=True)


@each_file
def test_every_cut_and_changed_byte_is_noticed(path):
    data = path.read_bytes()
    for at in range(0, len(data), len(data) // 200 + 1):
        flipped = data[:at] + bytes([data[at] ^ 1 << at % 8]) + data[at + 1 :]
        for damaged in (data[:at], flipped, data + data[at:]):
            with pytest.raises(ValueError, match=r"damaged|do not begin"):
                io.decompress(damaged)


@pytest.mark.parametrize(
    "name", ["model", "corrected", "grid", "gaps", "marks", "lossless", "several_marks"]
)
def test_damage_under_a_valid_checksum_gives_no_other_error(name):
    data = next(path for path in FILES if path.stem == name).read_bytes()
    rng = np.random.default_rng(0)
    start = next(n for n in range(8, 40) if checked(data[: n - 4]) == data[:n])
    shape = io.decompress(data).shape
    for _ in range(400):
        body = bytearray(data[start:-4])
        for at in 2 + (rng.random(rng.integers(1, 4)) ** 3 * (len(body) - 2)).astype(int):
            body[at] = rng.choice([0, 1, 127, 255, rng.integers(256)])
        try:
            assert io.decompress(data[:start] + checked(bytes(body))).shape == shape
        except ValueError as error:
            assert "compressed data is damaged" in str(error)


def test_foreign_newer_and_oversized_data():
    with pytest.raises(ValueError, match="do not begin"):
        io.decompress(zlib.compress(b"tensor"))
    with pytest.raises(TypeError, match="read_bytes"):
        io.decompress("tensor.skt")
    with pytest.raises(ValueError, match=r"version 3.*Upgrade"):
        io.decompress(b"\x89SKT\x03")
    header = checked(b"\x89SKT" + bytes([1, 11, 2]) + 2 * number(10**9))
    with pytest.raises(MemoryError, match="GB"):
        io.decompress(header + checked(bytes([2, 0, 0])))
