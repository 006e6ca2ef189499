"""All use of Dask's private parts. They save time at the start and the end of a run, and no result depends on them.

The dashboard loads at its first visit, since Bokeh takes a second to import and most runs are not watched. If a later
Dask lacks the parts used here, the dashboard loads at the start, or Dask's plain pages take its place.
"""

import logging
from typing import Any

from distributed import Scheduler, Security, SpecCluster
from tornado.web import Application, RedirectHandler


def start_scheduler(security: Security, **options: Any) -> SpecCluster:
    """A cluster without workers. `options` are those of Dask's `Scheduler`."""

    def start(dashboard: bool) -> SpecCluster:
        spec = {"cls": Scheduler, "options": options | {"security": security, "dashboard": dashboard}}
        return SpecCluster(scheduler=spec, security=security, silence_logs=logging.CRITICAL)

    cluster = start(dashboard=False)
    try:
        cluster.scheduler.http_application.add_application(_LazyDashboard(cluster.scheduler))
    except (AttributeError, TypeError):
        cluster.close()
        return start(dashboard=True)
    return cluster


def mute(cluster: SpecCluster) -> None:
    """Call this before all workers end. Dask would tell each of them of each other's end: n²/2 messages."""
    cluster.scheduler.worker_send = lambda *_, **__: None


class _LazyDashboard(Application):
    def __init__(self, scheduler: Scheduler) -> None:
        super().__init__()
        self._scheduler, self._loaded = scheduler, False

    def find_handler(self, request: Any, **kwargs: Any) -> Any:
        if not self._loaded:
            self._loaded = True
            try:
                from distributed.dashboard.scheduler import connect

                connect(self._scheduler.http_application, self._scheduler.http_server, self._scheduler)
            except (ImportError, AttributeError, TypeError):
                plain_page = {"url": "/info/main/workers.html", "permanent": False}
                self.add_handlers(".*", [("/status", RedirectHandler, plain_page)])
        # Dask's search for a handler continues with the application that `connect` has added.
        return super().find_handler(request, **kwargs)
