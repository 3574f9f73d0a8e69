"""How hot loops run: compiled by Numba where it is installed, and spread over threads.

Each hot kernel is written twice, as plain loops for Numba and as vectorised NumPy. The NumPy twin
is what stock Slicer runs, and is the loops' test oracle. Both release the GIL. Work is cut into
blocks of a fixed size, so results do not depend on the number of threads.
"""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from pickle import UnpicklingError
from typing import Any, Generic, ParamSpec, TypeVar

P = ParamSpec("P")
S = TypeVar("S")
T = TypeVar("T")


@cache
def _numba() -> Any:
    try:
        import numba
    except ImportError:
        return None
    return numba


def numba_in_use() -> bool:
    return not os.environ.get("RGP_NO_NUMBA") and _numba() is not None


class Kernel(Generic[P]):
    """A hot loop and its NumPy twin. Both write their result into an argument."""

    def __init__(self, loops: Callable[P, None], twin: Callable[P, None]) -> None:
        self._loops = loops
        self._twin = twin
        self._compiled: Callable[P, None] | None = None

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> None:
        if not numba_in_use():
            self._twin(*args, **kwargs)
            return
        if self._compiled is None:
            try:
                self._compiled = self._jit(cache=True)
            except RuntimeError:  # no folder can take the cache, as in a read-only installation
                self._compiled = self._jit(cache=False)
        try:
            self._compiled(*args, **kwargs)
        except (OSError, EOFError, UnpicklingError):  # a full disk or a damaged cache; the loops have not run
            self._compiled = self._jit(cache=False)
            self._compiled(*args, **kwargs)

    def _jit(self, cache: bool) -> Callable[P, None]:
        return _numba().njit(nogil=True, fastmath=True, error_model="numpy", cache=cache)(self._loops)


def thread_count() -> int:
    asked = os.environ.get("RGP_THREADS", "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 16)


@cache
def _pool(threads: int, process_id: int) -> ThreadPoolExecutor:
    # Keyed by process because a forked child inherits a pool without its threads.
    return ThreadPoolExecutor(threads, thread_name_prefix="robust-gamma-plan")


def blocks(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def map_blocks(work: Callable[[slice], T], count: int, size: int) -> list[T]:
    """Call `work` on each block of range(count). Threads that are free help; so calls may be nested."""
    parts = blocks(count, max(size, 1))
    if len(parts) < 2 or (threads := thread_count()) == 1:
        return [work(part) for part in parts]
    waiting, results = deque(enumerate(parts)), dict[int, T]()

    def serve() -> None:
        try:
            while job := _first(waiting):
                results[job[0]] = work(job[1])
        finally:
            waiting.clear()

    # The pool has a thread to spare, which takes the place of a caller who only waits.
    helpers = [_pool(threads, os.getpid()).submit(serve) for _ in range(min(threads, len(parts)) - 1)]
    try:
        serve()
    finally:
        wait(begun := [helper for helper in helpers if not helper.cancel()])
    for helper in begun:
        helper.result()
    return [results[index] for index in range(len(parts))]


def _first(waiting: deque[T]) -> T | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def map_each(work: Callable[[S], T], items: Sequence[S]) -> list[T]:
    return map_blocks(lambda one: work(items[one.start]), len(items), 1)


def side_by_side(first: Callable[[], S], second: Callable[[], T]) -> tuple[S, T]:
    found: list[Any] = map_each(lambda work: work(), [first, second])
    return found[0], found[1]


def while_loading(work: Callable[[], T]) -> T:
    """Do this while Numba loads, which takes a second."""
    return side_by_side(_nothing, work)[1]


def _pass() -> None:
    pass


_nothing = Kernel(_pass, _pass)


def single_threaded_blas() -> AbstractContextManager[Any]:
    """Keep NumPy's and SciPy's BLAS threads, which spin while idle, off the cores ours need."""
    try:
        from threadpoolctl import threadpool_limits
    except ImportError:
        return nullcontext()
    return threadpool_limits(1, user_api="blas")
