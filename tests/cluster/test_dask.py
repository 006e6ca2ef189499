"""What only Dask runs have: schedulers, their ports, the dashboard and the report."""

import json
import re
import socket
import ssl
import sys
import urllib.request
from concurrent.futures import Future
from types import SimpleNamespace

import chromium
import pytest
from cluster.harness import assert_same

import hpcmimo
from hpcmimo.cluster.backends.dask import Feeder
from hpcmimo.cluster.signals import Stop

pytestmark = pytest.mark.slow

NAMES_ON_PAGE = """
[...(window.Bokeh?.documents[0]?._all_models.values() ?? [])].flatMap(model => [...(model.data?.["show-name"] ?? [])])
"""


def test_the_dashboard_shows_the_stages_and_nothing_listens_beyond_loopback(bench, room):
    bench.inject("hold-solve")
    bench.inject("hold", 8)
    run = bench.run_on("dask", "--report", "report.html")
    address = run.reach(lambda: re.search(r"Dashboard: (http://127\.0\.0\.1:(\d+)/status)", run.output))
    with chromium.page(address[1], bench.folder / "profile") as send:

        def shown():
            answer = send("Runtime.evaluate", expression=NAMES_ON_PAGE, returnByValue=True)
            return answer.get("result", {}).get("value") or []

        run.reach(lambda: "antenna-solve" in shown())
        bench.lift("hold-solve")
        run.reach(lambda: "channel-tile" in shown())

    run.reach(lambda: len({pid for task, pid, _ in bench.log("held") if task.startswith("tile")}) == 2)
    listening = {c.laddr for process in run.family() for c in process.net_connections() if c.status == "LISTEN"}
    assert {ip for ip, _ in listening} == {"127.0.0.1"}
    local = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with local.open(f"http://127.0.0.1:{address[2]}/info/main/workers.html") as page:
        ports = list(dict.fromkeys(re.findall(r"tls://127\.0\.0\.1:(\d+)", page.read().decode())))
    assert len(ports) == 3, "the scheduler and two workers"
    stranger = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    stranger.check_hostname, stranger.verify_mode = False, ssl.CERT_NONE
    with (
        socket.create_connection(("127.0.0.1", int(ports[0])), 60) as plain,
        stranger.wrap_socket(plain) as connection,
        pytest.raises(ssl.SSLError, match=r"(?i)certificate.required"),
    ):
        connection.recv(1)

    bench.lift("hold")
    assert "Traceback" not in run.finish()
    report = (bench.folder / "report.html").read_text()
    assert "Dask Performance Report" in report and "antenna-solve" in report and "channel-tile" in report
    assert_same(bench.store, room)


def test_a_running_cluster_is_used_and_left_running(bench, room):
    scheduler = bench.start_scheduler()
    run = bench.run("--scheduler", "cluster.json")
    run.reach(lambda: "Waiting for Dask workers" in run.output)
    bench.inject("hold")
    worker = bench.start_worker(threads=3)
    bench.holding(run, 3)
    bench.lift("hold")
    run.finish()
    assert_same(bench.store, room)
    assert scheduler.popen.poll() is None and worker.popen.poll() is None

    bench.inject("hold", 3)
    bench.lift("held")
    run = bench.run("--scheduler", json.loads((bench.folder / "cluster.json").read_text())["address"], "--overwrite")
    bench.holding(run, 3)
    scheduler.kill()
    assert "Traceback" not in run.finish(1)
    worker.kill()
    bench.assert_resumes_to(room)


def test_a_stale_or_missing_scheduler_file_is_bad_input(bench, trials, monkeypatch):
    monkeypatch.setattr("hpcmimo.cluster.backends.dask._CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        (bench.folder / "stale.json").write_text(json.dumps({"address": f"tcp://127.0.0.1:{deaf.getsockname()[1]}"}))
        for name in ("stale.json", "missing.json"):
            with pytest.raises(hpcmimo.InputError, match="no Dask scheduler answers"):
                hpcmimo.run(bench.job, bench.store, scheduler=bench.folder / name)
    assert not bench.store.exists()


def test_a_taken_dashboard_port_gives_way_quietly(bench, trials):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        script = f"import hpcmimo; hpcmimo.run('job.toml', 'job.zarr', backend='dask', workers=1, dashboard={port})"
        output = bench.start(sys.executable, "-W", "error", "-c", script).finish()
    assert int(re.search(r"Dashboard: http://127\.0\.0\.1:(\d+)", output)[1]) != port
    assert "Warning" not in output


def test_an_unguarded_script_with_threads_runs_once(bench, trials):
    (bench.folder / "script.py").write_text(
        "import threading, hpcmimo\n"
        "print('script starts', flush=True)\n"
        "hpcmimo.run('job.toml', 'forked.zarr', backend='dask', workers=2)\n"
        "threading.Thread(target=threading.Event().wait, daemon=True).start()\n"
        "hpcmimo.run('job.toml', 'spawned.zarr', backend='dask', workers=1)\n"
    )
    output = bench.start(sys.executable, "-W", "error", "script.py").finish()
    assert output.count("script starts") == 1 and "Traceback" not in output
    assert_same(bench.folder / "forked.zarr", trials)
    assert_same(bench.folder / "spawned.zarr", trials)


def test_submission_is_bounded_and_gathered_and_fetches_no_plain_result():
    class Instant(Future):
        type = type(None)

        def release(self):
            held.remove(self)

    def submit(_, tasks, parcels, key, run):
        futures = [Instant() for _ in tasks]
        for future in futures:
            future.set_exception(AssertionError("fetched"))
        held.update(futures)
        sizes.append(len(held))
        return futures

    held, sizes = set(), []
    client = SimpleNamespace(map=submit, status="running", nthreads=lambda: {"a": 3, "b": 1})
    work = SimpleNamespace(run="0", search_of=lambda task: None, search_cost=lambda task: 0)
    outcomes = Feeder(client, work, Stop(), lambda threads: None).run(range(20_000), {})
    assert sorted((outcome.task, outcome.state) for outcome in outcomes) == [(task, "done") for task in range(20_000)]
    assert max(sizes) == 8 and len(sizes) < 5_000
