import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

from hpcmimo.version import RELEASE

ROOT = Path(__file__).parents[1]


def output(folder, *command):
    return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def build(sources, target, folder):
    output(sources, sys.executable, "-m", "hatchling", "build", "-t", target, "-d", folder)
    return next(folder.glob("hpcmimo-*"))


def version_in(folder):
    return output(folder, sys.executable, "-c", "import hpcmimo; print(hpcmimo.__version__)")


def version_of_a_wheel(sources, folder):
    wheel = build(sources, "wheel", folder)
    zipfile.ZipFile(wheel).extractall(folder / "site")
    assert version_in(folder / "site") == wheel.name.split("-")[1]
    return version_in(folder / "site")


def commit(clone):
    git = "git", "-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"
    for command in (["init", "-q"], ["add", "."], ["commit", "-qm", "Test"]):
        output(clone, *git, *command)
    return f"{RELEASE}+g{output(clone, 'git', 'rev-parse', 'HEAD')[:12]}"


@pytest.fixture
def sources(tmp_path):
    """The least of the project that builds, without git."""
    for folder in ("hpcmimo", "jobs"):
        (tmp_path / "sources" / folder).mkdir(parents=True)
    for name in ("pyproject.toml", "README.md", "hpcmimo/__init__.py", "hpcmimo/errors.py", "hpcmimo/version.py"):
        shutil.copy(ROOT / name, tmp_path / "sources" / name)
    (tmp_path / "sources/jobs/job.toml").touch()
    return tmp_path / "sources"


def test_a_clone_names_its_present_commit_and_its_edits(sources):
    first = commit(sources)
    assert version_in(sources) == first
    (sources / "README.md").write_text("Edited")
    assert version_in(sources) == f"{first}.dirty"
    second = commit(sources)
    assert version_in(sources) == second != first


def test_builds_keep_their_commit_also_through_a_source_archive(sources, tmp_path):
    expected = commit(sources)
    assert version_of_a_wheel(sources, tmp_path / "direct") == expected
    with tarfile.open(build(sources, "sdist", tmp_path)) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(tmp_path / "unpacked")
    assert version_of_a_wheel(next((tmp_path / "unpacked").iterdir()), tmp_path / "indirect") == expected


def test_sources_without_git_build_and_do_not_take_the_commit_of_a_repository_around_them(sources, tmp_path):
    commit(tmp_path)
    assert version_in(sources) == version_of_a_wheel(sources, tmp_path / "built") == RELEASE


@pytest.mark.slow
def test_a_bare_import_is_light_and_offers_every_public_name():
    program = """
import sys, hpcmimo
assert {"Job", "run", "open", "planning", "physics", "InputError", "__version__"} <= set(dir(hpcmimo))
assert "importlib" not in dir(hpcmimo) and "numpy" not in sys.modules and not hasattr(hpcmimo, "missing")
print(hpcmimo.physics.ideal_dipoles(3, 0.1, 1e9).ports, all(hasattr(hpcmimo, name) for name in dir(hpcmimo)))
"""
    assert output(ROOT, sys.executable, "-c", program) == "3 True"


def test_a_wheel_carries_its_examples(tmp_path):
    zipfile.ZipFile(build(ROOT, "wheel", tmp_path)).extractall(tmp_path / "site")
    # The current folder comes first on the path, so this is the wheel's copy and not the checkout.
    command = [sys.executable, "-m", "hpcmimo", "example", "floor-map", "-o", tmp_path / "mine"]
    with (tmp_path / "site/hpcmimo/jobs/floor-map.toml").open("a") as job:
        job.write("# from the wheel\n")
    subprocess.run(command, cwd=tmp_path / "site", check=True)
    assert (tmp_path / "mine/floor-map.toml").read_text().endswith("# from the wheel\n")
    assert (tmp_path / "mine/scenes/nine-rooms.toml").read_bytes() == (
        ROOT / "jobs/scenes/nine-rooms.toml"
    ).read_bytes()
