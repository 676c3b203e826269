"""Threads: one for small work, and our own in place of those of BLAS for a pass over the data."""

import itertools
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Piece = TypeVar("Piece")
Result = TypeVar("Result")

# Held by the thread that has set the limit.
_setter = threading.Lock()
# The number of our own threads, while BLAS is held for them.
_own: ContextVar[int] = ContextVar("own_threads", default=0)
# In multiply-adds. BLAS keeps less than this on one thread by itself.
_TINY = 2e5
# Up to this, a call is shorter than the wait for a thread that a busy machine has put aside.
_SMALL = 3e7
_SMALL_KERNELS = {"SkylakeX", "Cooperlake", "SapphireRapids"}


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Small products are faster so, and round alike in every worker.

    The limit is process-wide, and only the thread that set it can lift it. So one thread at a
    time sets it, for as long as its own work lasts, and the others leave it alone.
    """
    with ExitStack() as stack:
        if _setter.acquire(blocking=False):
            stack.callback(_setter.release)
            if _blas_threads() > 1:
                stack.enter_context(_libraries().limit(limits=1))
            if _blas_threads() > 1:  # Another thread's limit is in force, and must not be restored.
                stack.close()
        yield


def threads_for(work: float) -> AbstractContextManager[None]:
    """For BLAS calls of so many multiply-adds each."""
    return one_blas_thread() if _TINY < work < _SMALL else nullcontext()


@contextmanager
def own_threads(pays: bool = True) -> Iterator[None]:
    """Let large products run on our own threads, as many as BLAS has, and hold BLAS to one.

    The hold spans all the products, since BLAS's threads spin after each call and would slow ours.
    """
    if not pays or _own.get():
        yield
        return
    token = _own.set(_blas_threads())
    try:
        with one_blas_thread():
            yield
    finally:
        _own.reset(token)


def has_own_threads() -> bool:
    return _own.get() > 0


@cache
def blas_has_small_kernel() -> bool:
    """Whether BLAS makes small products without repacking them, as OpenBLAS does with AVX-512."""
    return any(library.get("architecture") in _SMALL_KERNELS for library in _libraries().info())


def in_threads(work: Callable[[Sequence[Piece]], Result], pieces: Sequence[Piece]) -> list[Result]:
    """Give each thread one stretch of the pieces, and return the results in order.

    Outside `own_threads` there is one. No thread outlives the call.
    """
    count = min(_own.get(), len(pieces))
    if count < 2:
        return [work(pieces)]
    edges = [len(pieces) * number // count for number in range(count + 1)]
    first, *others = (pieces[start:stop] for start, stop in itertools.pairwise(edges))
    with ThreadPoolExecutor(count - 1) as pool:
        futures = [pool.submit(copy_context().run, work, stretch) for stretch in others]
        return [work(first), *(future.result() for future in futures)]


def _blas_threads() -> int:
    return max((library.num_threads or 1 for library in _libraries().lib_controllers), default=1)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
