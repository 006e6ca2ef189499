"""What the benchmarks of the moment method share. Importing it first limits BLAS to one thread."""

import os
import resource
import sys
import time
from importlib.metadata import version
from pathlib import Path

os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "1"}
os.environ.pop("OPENBLAS_CORETYPE", None)
sys.path.append(str(Path(__file__).parents[1] / "tests"))

import json
import subprocess

PEERS = {"nec": ["PyNEC", "numpy"], "bempp": ["bempp-cl"]}


def timed(action, repeats=3):
    """The least time in seconds of some runs, and the last result."""
    seconds = []
    for _ in range(repeats):
        result = None
        start = time.perf_counter()
        result = action()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def peak_megabytes():
    # Linux hands ru_maxrss on from a parent to its children, but not this.
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1.024e-3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def versions(*packages):
    return ", ".join(f"{name} {version(name)}" for name in packages or ("hpcmimo", "numba", "scipy"))


def report(**result):
    """Hand a result to the process that started this one."""
    print("\nRESULT", json.dumps(result), flush=True)


def result_of(*command):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr.strip().rpartition("\n")[2])
    return json.loads(done.stdout.rpartition("\nRESULT")[2].splitlines()[0])


def peer_python(name):
    """The interpreter of an environment that holds a peer, which is installed on first use."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "hpcmimo", f"peer-{name}")
    if not (folder / "complete").exists():
        print(f"Installing {PEERS[name][0]} into {folder}", flush=True)
        for command in (
            [sys.executable, "-m", "venv", "--clear", folder],
            [folder / "bin/python", "-m", "pip", "install", "--quiet", *PEERS[name]],
        ):
            if subprocess.run(command).returncode:
                raise RuntimeError(f"{PEERS[name][0]} could not be installed")
        (folder / "complete").touch()
    return folder / "bin/python"
