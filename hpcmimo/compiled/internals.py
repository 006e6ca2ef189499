"""All use of Numba's private parts: three options and a shortcut that only save time, and a guard around its cache.

Numba's cache lets all ranks compile at once, and fails a kernel when a file is damaged or the disk is full. It has no
public hook to prevent either. If a later Numba lacks the parts used here, each process compiles its own kernels,
which is slower and gives the same results.
"""

import contextlib
import functools
import logging
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from hpcmimo.compiled.cache import Locator, folder_of, make_folder
from hpcmimo.locks import locked

_PRIVATE_OPTIONS = ("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper")
_full_caches: set[Path] = set()
_setting = threading.RLock()  # for CACHE_LOCATOR_CLASSES, since threads may import modules of kernels at the same time


def njit(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """`numba.njit`, without those private options that this Numba does not know."""
    try:
        from numba.core.cpu import CPUTargetOptions

        known = dir(CPUTargetOptions)
    except ImportError:
        known = []
    usable = {name: value for name, value in options.items() if name in known or name not in _PRIVATE_OPTIONS}
    return numba.njit(**usable)(function)


def cached_njit(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """`njit` with the machine code kept in the folder that `cache.py` chooses."""
    config: Any = numba.config
    if config.DISABLE_JIT:
        return function
    folder = folder_of(function)
    if folder is None:
        _say_uncached("no cache folder has room or is writable (NUMBA_CACHE_DIR names one), or a source just changed")
        return njit(function, options)
    _setting.acquire()
    previous = getattr(config, "CACHE_LOCATOR_CLASSES", "")
    config.CACHE_LOCATOR_CLASSES = f"{Locator.__module__}.{Locator.__name__}"
    try:
        dispatcher = njit(function, {**options, "cache": True})
        if dispatcher.stats.cache_path == str(folder):
            _Guard(dispatcher, folder / f"{function.__name__}.lock")
            return dispatcher
    except (AttributeError, TypeError, RuntimeError):
        pass
    finally:
        config.CACHE_LOCATOR_CLASSES = previous
        _setting.release()
    _say_uncached(f"the cache of Numba {numba.__version__} works in a way that this version of hpcmimo does not know")
    return njit(function, options)


class _Guard:
    """Lets one process compile what the cache lacks while the others wait, and keeps the cache's faults from a kernel.

    A process waits for one compilation only. If that left nothing for it, it compiles at once, so that processes never
    compile in turn. One lock serves all signatures of a kernel, because they share an index file.
    """

    def __init__(self, dispatcher: Any, lock: Path) -> None:
        cache, self.lock, self.thread = dispatcher._cache, lock, threading.local()
        self.numba_load, self.numba_save, self.numba_flush = cache.load_overload, cache.save_overload, cache.flush
        self.numba_compile = dispatcher.compile
        with contextlib.suppress(AttributeError, ImportError):
            self.numba_load = _bare_load(cache)
        cache.load_overload, cache.save_overload, dispatcher.compile = self.load, self.save, self.compile

    def compile(self, *arguments: Any, **keywords: Any) -> Any:
        """Numba calls `load` from here, and `save` if it had to compile."""
        if hasattr(self.thread, "locks"):  # The kernel calls itself.
            return self.numba_compile(*arguments, **keywords)
        with contextlib.ExitStack() as self.thread.locks:
            self.thread.has_lock = self.thread.damaged = False
            try:
                return self.numba_compile(*arguments, **keywords)
            finally:
                del self.thread.locks

    def load(self, *arguments: Any, **keywords: Any) -> Any:
        found = self._read(*arguments, **keywords)
        if found is not None or self.lock.parents[1] in _full_caches or not hasattr(self.thread, "locks"):
            return found
        with contextlib.suppress(OSError):
            make_folder(self.lock.parent)
            self.thread.has_lock = self.thread.has_lock or self.thread.locks.enter_context(
                locked(self.lock, wait=False)
            )
            with contextlib.nullcontext() if self.thread.has_lock else locked(self.lock, shared=True):
                return self._read(*arguments, **keywords)
        return None

    def save(self, *arguments: Any, **keywords: Any) -> None:
        if self.lock.parents[1] in _full_caches or not hasattr(self.thread, "locks"):
            return
        try:
            make_folder(self.lock.parent)
            with contextlib.nullcontext() if self.thread.has_lock else locked(self.lock):
                if self.thread.damaged:
                    self.numba_flush()
                self.numba_save(*arguments, **keywords)
        except Exception as error:
            _full_caches.add(self.lock.parents[1])
            cause = getattr(error, "strerror", None) or error
            _say_uncached(f"{self.lock.parents[1]} cannot be written ({cause}). Make room, or set NUMBA_CACHE_DIR")

    def _read(self, signature: Any, *arguments: Any, **keywords: Any) -> Any:
        try:
            found = self.numba_load(signature, *arguments, **keywords)
            # Where locks hold within one node only, two nodes can give one file name to two signatures.
            if found is None or found.signature.args == tuple(getattr(signature, "args", signature)):
                self.thread.damaged = False
                return found
        except Exception:
            pass
        self.thread.damaged = True
        return None


def _bare_load(cache: Any) -> Callable[..., Any]:
    """Numba sets up its whole compiler before it loads machine code, which needs only its memory management."""
    from numba.core.runtime import rtsys

    initialize, load, whole_load = rtsys.initialize, cache._load_overload, cache.load_overload

    def bare_load(signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            initialize(context)
            return load(signature, context)
        return whole_load(signature, context)

    return bare_load


@functools.cache
def _say_uncached(reason: str) -> None:
    # This is not a Python warning, because a filter could turn that into an error in the middle of a compilation.
    logging.getLogger("hpcmimo").warning("hpcmimo: each process compiles its own kernels, because %s.", reason)
