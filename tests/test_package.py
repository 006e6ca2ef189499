import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_a_wheel_carries_its_examples(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    # The current folder comes first on the path, so this is the wheel's copy and not the checkout.
    command = [sys.executable, "-m", "hpcmimo", "example", "floor-map", "-o", tmp_path / "mine"]
    with (tmp_path / "site/hpcmimo/jobs/floor-map.toml").open("a") as job:
        job.write("# from the wheel\n")
    subprocess.run(command, cwd=tmp_path / "site", check=True)
    assert (tmp_path / "mine/floor-map.toml").read_text().endswith("# from the wheel\n")
    assert (tmp_path / "mine/scenes/nine-rooms.toml").read_bytes() == (
        ROOT / "jobs/scenes/nine-rooms.toml"
    ).read_bytes()
