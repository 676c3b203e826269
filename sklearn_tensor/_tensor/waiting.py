"""Pieces of a result that cannot be written yet."""

import itertools
import os
import tempfile
from contextlib import ExitStack

import numpy as np

from sklearn_tensor._tensor import memory
from sklearn_tensor._typing import Array

#: A piece itself, or the name of its file.
Ticket = Array | str


class WaitingRoom(ExitStack):
    """Holds pieces in memory, and in temporary files once there is much of them."""

    def __init__(self) -> None:
        super().__init__()
        self._free_bytes = memory.resident_bytes()
        self._folder: str | None = None
        self._numbers = itertools.count()

    def keep(self, piece: Array) -> Ticket:
        if piece.nbytes <= self._free_bytes:
            self._free_bytes -= piece.nbytes
            return piece.copy()
        self._folder = self._folder or self.enter_context(tempfile.TemporaryDirectory())
        path = os.path.join(self._folder, f"{next(self._numbers)}.npy")
        np.save(path, piece)
        return path

    def take(self, ticket: Ticket) -> Array:
        if isinstance(ticket, str):
            piece = np.load(ticket)
            os.remove(ticket)
            return piece
        self._free_bytes += ticket.nbytes
        return ticket
