"""One BLAS thread for small work, on which threads would mostly wait for each other."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limit = ExitStack()
_users = 0
# In multiply-adds. BLAS keeps less than the first on one thread by itself. Up to the second,
# a call is shorter than the wait for a thread that a busy machine has put aside.
_TINY, _SMALL = 2e5, 3e7


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Small products are faster so, and round alike in every worker.

    The limit is process-wide, so the first thread in sets it and the last one out lifts it.
    """
    global _users
    with _lock:
        if _users == 0:
            _limit.enter_context(_libraries().limit(limits=1))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limit.close()


def threads_for(work: float) -> AbstractContextManager[None]:
    """For BLAS calls of so many multiply-adds each."""
    return one_blas_thread() if _TINY < work < _SMALL else nullcontext()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
