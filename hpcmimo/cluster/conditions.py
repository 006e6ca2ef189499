"""The conditions under which every task computes: one BLAS thread, and its warnings collected.

Both are settings of the whole process, in which a Dask worker may run several tasks at once. So the first task to
begin makes them, and the last to end undoes them.
"""

import contextlib
import functools
import os
import threading
import warnings
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController

from hpcmimo.errors import ModelWarning

_lock = threading.Lock()
_settings = contextlib.ExitStack()
_heard: dict[int, list[str]] = {}  # by thread


@functools.cache
def _blas() -> ThreadpoolController:
    if not os.environ.get("OPENBLAS_NUM_THREADS") == os.environ.get("MKL_NUM_THREADS") == "1":
        import scipy.linalg  # noqa: F401 (SciPy has a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController()


def _set_up() -> None:
    # A threaded BLAS rounds differently for each number of threads, and workers have the cores anyway.
    _settings.enter_context(_blas().limit(limits=1))
    _settings.enter_context(warnings.catch_warnings())
    warnings.simplefilter("always", ModelWarning)
    show = warnings.showwarning

    def collect(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if threading.get_ident() not in _heard:
            show(message, category, *where)
        elif category is ModelWarning:
            _heard[threading.get_ident()].append(str(message))

    warnings.showwarning = collect  # type: ignore[assignment]


@contextlib.contextmanager
def task_conditions() -> Iterator[list[str]]:
    """Give the list to which this thread's ModelWarnings go."""
    with _lock:
        if not _heard:
            _set_up()
        heard = _heard[threading.get_ident()] = []
    try:
        yield heard
    finally:
        with _lock:
            del _heard[threading.get_ident()]
            if not _heard:
                _settings.close()
