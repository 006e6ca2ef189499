"""A Dask scheduler of the run's own, with TLS, and the workers that belong to it."""

import contextlib
import logging
import os
import socket
import warnings
from collections.abc import Callable, Iterator

import dask.config
from distributed import Client, Security

from hpcmimo.cluster.backends import dask_slurm
from hpcmimo.cluster.backends.dask_internals import mute, start_scheduler
from hpcmimo.cluster.backends.dask_processes import LocalWorkers
from hpcmimo.cluster.options import Options
from hpcmimo.cluster.progress import Reporter
from hpcmimo.cluster.tasks import Work
from hpcmimo.errors import InputError

_SETTINGS = {
    # A solver that holds the GIL for an hour sends no heartbeat, yet lives. A dead worker's connection closes.
    "distributed.scheduler.worker-ttl": None,
    "distributed.admin.tick.limit": "1000h",
    # Dask's watch over itself takes a few percent of every core at its usual pace.
    "distributed.admin.tick.interval": "500ms",
    "distributed.scheduler.active-memory-manager.start": False,
    # Without the proxy, which would let whoever sees the dashboard reach further.
    "distributed.scheduler.http.routes": [
        "distributed.http.scheduler.info",
        "distributed.http.health",
        "distributed.http.statics",
    ],
    "distributed.worker.http.routes": ["distributed.http.health"],
}


@contextlib.contextmanager
def silence() -> Iterator[None]:
    """Keep all but Dask's critical messages off the terminal. The run reports lost workers and failed tasks itself."""
    with contextlib.ExitStack() as stack:
        for handler in logging.getLogger("distributed").handlers:
            if isinstance(handler, logging.StreamHandler):
                stack.callback(handler.setLevel, handler.level)
                handler.setLevel(logging.CRITICAL)
        yield


def check(dashboard: str) -> None:
    host = dashboard.rpartition(":")[0]
    try:
        socket.create_server((host, 0)).close()
    except OSError as error:
        raise InputError(f"--dashboard {dashboard}: {error.strerror}. Name an address of this machine.") from None


@contextlib.contextmanager
def start(
    work: Work, options: Options, workers: int, reporter: Reporter
) -> Iterator[tuple[Client, Callable[[int], None]]]:
    """Give a client, and a function that replaces lost workers."""
    # Outside a Slurm job, whoever asks for worker jobs is on a login node, which must not compute.
    local = workers if not options.slurm_jobs or "SLURM_JOB_ID" in os.environ else 0
    host = dask_slurm.scheduler_host() if options.slurm_jobs else "127.0.0.1"
    settings = _SETTINGS | {"distributed.worker.profile.enabled": options.report is not None}
    with contextlib.ExitStack() as stack:
        stack.enter_context(dask.config.set(settings))
        # The cluster's own silence ends before its last connections have closed.
        stack.enter_context(silence())
        processes = stack.enter_context(contextlib.closing(LocalWorkers(local)))
        security = Security.temporary()
        scheduler = {"host": host, "port": 0, "protocol": "tls", "dashboard_address": options.dashboard_address}
        with warnings.catch_warnings():
            # Dask moves on from a port that is taken, and drops the socket with which it tried.
            warnings.filterwarnings("ignore", "Port .* is already in use")
            warnings.filterwarnings("ignore", "unclosed <socket", ResourceWarning)
            cluster = stack.enter_context(start_scheduler(security, **scheduler))
        stack.callback(processes.close)
        processes.connect(cluster.scheduler_address, host, security, settings)
        client = stack.enter_context(Client(cluster.scheduler_address, security=security, set_as_default=False))
        crew = [f"{local} Dask worker{'s' * (local > 1)}"] * (local > 0)
        jobs = None
        if options.slurm_jobs:
            jobs = stack.enter_context(contextlib.closing(dask_slurm.WorkerJobs(work, client, options)))
            crew.append(jobs.submit())
        page_host = options.dashboard_address.rpartition(":")[0]
        page_port = cluster.scheduler_info["services"]["dashboard"]
        reporter.say(f"{' and '.join(crew)}. Dashboard: http://{page_host}:{page_port}/status")

        def tend(threads: int) -> None:
            processes.tend()
            if jobs:
                jobs.tend(max(threads - local, 0))

        stack.callback(mute, cluster)
        yield client, tend
        if jobs and not jobs.joined:
            reporter.say("warning: no worker job joined before the run ended, so they added nothing.")
