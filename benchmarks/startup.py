"""How long short commands take, beside an interpreter that only imports NumPy: python benchmarks/startup.py."""

import subprocess
import sys
import tempfile

import harness

JOB = harness.ROOT / "jobs" / "floor-map.toml"
COMMANDS = {
    "--help": ["--help"],
    "check of the floor job": ["check", JOB],
    "a small job, 12 receivers": ["run", JOB, "--overwrite", "--set=rx.grid={x=[1,4,9,13], y=[3,15,30], z=1.2}"],
}

if __name__ == "__main__":
    bare, _ = harness.timed(lambda: subprocess.run([sys.executable, "-c", "import numpy"], check=True))
    print(f"{harness.versions()}; importing NumPy takes {bare:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        for name, arguments in COMMANDS.items():
            seconds, megabytes = harness.timed_command(folder, *arguments, repeats=4)
            print(f"  {name}: {seconds:.2f} s, {seconds / bare:.0f} times that; peak {megabytes:.0f} MB")
