"""The tutorial's commands and files, run as they are printed. Only the placement gets fewer candidates and rays."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest
import xarray as xr

from hpcmimo.cli import main

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
QUICK = ["--set", "place.candidates=6", "--set", "place.accuracy_db=3", "--set", "channel.accuracy_db=2"]


def test_the_tutorial_leads_to_its_maps(tmp_path, monkeypatch):
    text = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "jobs" / "drawings" / "office.dxf", tmp_path)
    blocks = re.findall(r"(?s)(?:`([\w.-]+)`:)?\n\n```(\w+)\n(.*?)```", text)
    assert 2 * len(blocks) == text.count("```")
    for name, language, block in blocks:
        if language == "toml":
            Path(name).write_text(block)
            continue
        for line in block.replace("\\\n", "").splitlines():
            program, *arguments = shlex.split(line)
            arguments += QUICK * (arguments[0] == "place")
            assert (program, main(arguments)) == ("hpcmimo", 0), line
    for name in re.findall(r"`([\w.-]+\.(?:png|toml|zarr|html))`", text):
        assert Path(name).exists()

    scene = tomllib.loads(Path("office-scene.toml").read_text())
    materials = {"brick_300mm", "drywall_100mm", "glass_8mm", "concrete_185mm"}
    assert {wall["material"] for wall in scene["walls"]} == materials
    assert {room["name"] for room in scene["rooms"]} == {"Office", "Meeting room", "Workshop"}

    assert "of the floor reaches 280 Mbit/s without interference" in Path("plan.html").read_text("utf-8")

    def gain(store, x, y):
        with xr.open_zarr(store) as result:
            return float(result["path_gain_db"].sel(x=slice(*x), y=slice(*y)).mean())

    assert gain("office-map.zarr", (14, 17), (4.5, 9)) > gain("office-map.zarr", (0.5, 4), (0.5, 3.5)) + 10
    # 15 cm of concrete takes about 11 dB, and the greater distance some more.
    assert 8 < gain("flat-map.zarr", (4, 4.8), (0.5, 3)) - gain("flat-map.zarr", (5.2, 6), (0.5, 3)) < 16
