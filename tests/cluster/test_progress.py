"""A bar on a terminal, and plain lines in a log."""

import re
import sys

import pytest
from cluster.harness import HPCMIMO, TRIALS

pytestmark = pytest.mark.slow

ON_TERMINAL = "import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))"


def test_a_terminal_gets_a_bar(bench, trials):
    bench.inject("hold", 5)
    bench.plain |= {"TERM": "xterm", "PYTHONIOENCODING": "utf-8"}
    run = bench.start(sys.executable, "-c", ON_TERMINAL, *HPCMIMO, "run", "job.toml", "--backend", "serial")
    run.reach(lambda: re.search(r"━.*5 of \d+, .* left", run.output))
    bench.lift("hold")
    assert "\x1b[" in run.finish()


def test_a_log_gets_plain_lines(bench, trials):
    bench.inject("hold", 5)
    run = bench.run_on("serial")
    run.reach(lambda: re.search(r"(?m)^tiles: 5 of \d+, .* left$", run.output))
    bench.lift("hold")
    assert run.finish().replace("\n", "").isprintable()


def test_a_run_ends_with_figures_and_a_picture(bench):
    bench.job.write_text(TRIALS)
    output = bench.run(faults=False).finish()
    assert "Dask" not in output, "a short job stays in this process"
    assert "ergodic" in output
    assert (bench.folder / re.search("Picture: (.*)", output)[1]).read_bytes().startswith(b"\x89PNG")
