"""One BLAS thread for small work, on which threads would mostly wait for each other."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache

from threadpoolctl import ThreadpoolController

# Held by the thread that has set the limit.
_setter = threading.Lock()
# In multiply-adds. BLAS keeps less than this on one thread by itself.
_TINY = 2e5
# Up to this, a call is shorter than the wait for a thread that a busy machine has put aside.
_SMALL = 3e7


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Small products are faster so, and round alike in every worker.

    The limit is process-wide, and only the thread that set it can lift it. So one thread at a
    time sets it, for as long as its own work lasts, and the others leave it alone.
    """
    with ExitStack() as stack:
        if _setter.acquire(blocking=False):
            stack.callback(_setter.release)
            if _has_threads():
                stack.enter_context(_libraries().limit(limits=1))
            if _has_threads():  # Another thread's limit is in force, and must not be restored.
                stack.close()
        yield


def threads_for(work: float) -> AbstractContextManager[None]:
    """For BLAS calls of so many multiply-adds each."""
    return one_blas_thread() if _TINY < work < _SMALL else nullcontext()


def _has_threads() -> bool:
    return any((library.num_threads or 1) > 1 for library in _libraries().lib_controllers)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
