"""Slow work, done on a thread so that the main one can show progress and take a Cancel."""

import ctypes
import gc
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from typing import TypeVar

from ..._errors import InputError

S = TypeVar("S")
T = TypeVar("T")
# Is told what is being done, and the share that is done if that is known. Returns whether to go on.
Watcher = Callable[[str, float | None], bool]

GLANCE_S = 0.02
_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


class Cancelled(InputError):
    """The user would not wait."""


class _Interrupt(BaseException):
    """No `except Exception` in the work can swallow it."""


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def is_watched() -> bool:
    return _watcher.get() is not None


def aside(title: str, work: Callable[[], T], share: float | None = None) -> T:
    """The result of `work`, which must touch neither the scene nor Qt. Unwatched, it is simply called."""
    if (watcher := _watcher.get()) is None:
        return work()
    if not watcher(title, share):
        raise Cancelled("Cancelled.")
    outcome, has_ended, may_leave = Future[T](), threading.Event(), threading.Lock()

    def run() -> None:
        with suppress(_Interrupt):
            try:
                outcome.set_result(work())
            except Exception as error:
                outcome.set_exception(error)
            has_ended.set()
            with may_leave:  # an interrupt that comes late must still land in here
                pass

    thread = threading.Thread(target=run, daemon=True)
    with _without_collection():
        with may_leave:
            thread.start()
            # PythonQt holds the GIL while Qt has control, so the thread advances in these waits.
            while not has_ended.wait(GLANCE_S) and thread.is_alive():
                if not watcher(title, share):
                    _interrupt(thread)
                    break
        thread.join(GLANCE_S)
        while thread.is_alive():  # it may be in a long call of C, and then has files to remove
            watcher(title, share)
            thread.join(GLANCE_S)
    if not outcome.done():
        raise Cancelled("Cancelled.")
    return outcome.result()


def each_aside(title: str, work: Callable[[S], T], items: Sequence[S]) -> Iterator[T]:
    for done, item in enumerate(items):
        yield aside(title, partial(work, item), done / len(items))


@contextmanager
def _without_collection() -> Iterator[None]:
    """Python collects garbage on any thread, and Qt crashes if a widget or a timer dies on another."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _interrupt(thread: threading.Thread) -> None:
    """As Ctrl+C does to the main thread: the work unwinds, and cleans up after itself."""
    ctypes.pythonapi.PyThreadState_SetAsyncExc(
        ctypes.c_ulong(thread.ident or 0), ctypes.py_object(_Interrupt)
    )
