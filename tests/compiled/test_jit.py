"""Kernels compile once, also when many processes start together or nothing can be written."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import hpcmimo
from hpcmimo.compiled.cache import KEPT_DAYS, KEPT_VERSIONS, make_folder, visible_sources

pytestmark = pytest.mark.slow
PACKAGE = Path(hpcmimo.__file__).parent
KERNELS = """
from hpcmimo.compiled.jit import kernel
from toy.parts import factor

@kernel
def scaled(x):
    return factor() * x
"""
PARTS = """
from hpcmimo.compiled.jit import inline

@inline
def factor():
    return 2
"""
# It waits for its input, so that all processes reach the kernel together.
PROGRAM = """
import ast, os
exec(os.environ.get("FIRST", ""))
from toy.kernels import scaled
print(flush=True)
print(scaled(ast.literal_eval(input())), sum(scaled.stats.cache_misses.values()))
"""
# No file can grow. The first process to compile goes on once the two others wait, and those only if both are compiling.
FULL_DISK = """
import fcntl, glob, resource, time, numba.core.event as event
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
def flock(descriptor, mode, flock=fcntl.flock):
    if not mode & fcntl.LOCK_NB:
        open(f"waiting-{os.getpid()}", "w").close()
    flock(descriptor, mode)
def meet(listener, begun):
    if begun.data["dispatcher"].__name__ == "scaled":
        pattern, count = ("compiling-*", 3) if glob.glob("compiling-*") else ("waiting-*", 2)
        open(f"compiling-{os.getpid()}", "w").close()
        deadline = time.monotonic() + 200
        while len(glob.glob(pattern)) < count:
            assert time.monotonic() < deadline, "the processes compile in turn"
            time.sleep(0.02)
fcntl.flock = flock
event.register("numba:compile", type("Meet", (event.Listener,), {"on_start": meet, "on_end": lambda *_: None})())
"""
CHANGES_IN_NUMBA = {
    "an option is gone": """
from numba.core.cpu import CPUTargetOptions
delattr(next(base for base in CPUTargetOptions.__mro__ if "no_cfunc_wrapper" in vars(base)), "no_cfunc_wrapper")
""",
    "another cache": """
import numba.core.dispatcher as dispatcher
enable = dispatcher.Dispatcher.enable_caching
def enable_caching(self):
    enable(self)
    self._cache = type("Cache", (), {"cache_path": self._cache.cache_path})()
dispatcher.Dispatcher.enable_caching = enable_caching
""",
    "no locators": """
import numba.core.caching as caching, types
caching.config = types.SimpleNamespace(**vars(caching.config))
""",
}


@pytest.fixture
def package(tmp_path):
    (tmp_path / "toy").mkdir()
    (tmp_path / "temporary").mkdir()
    (tmp_path / "toy" / "kernels.py").write_text(KERNELS)
    (tmp_path / "toy" / "parts.py").write_text(PARTS)
    # A file in a folder's place stops even root from writing there, as a read-only install would.
    (tmp_path / "toy" / "__pycache__").touch()
    return tmp_path


def call(package, *arguments, **variables):
    """Call the kernel in a process for each argument. Gives the results, and how many compiled it."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    environment |= {"XDG_CACHE_HOME": str(package / "cache"), "TMPDIR": str(package / "temporary")} | variables
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    processes = [
        subprocess.Popen([sys.executable, "-c", PROGRAM], cwd=package, env=environment, **pipes) for _ in arguments
    ]
    for process in processes:
        process.stdout.readline()
    for process, argument in zip(processes, arguments, strict=True):
        print(argument, file=process.stdin, flush=True)
    outputs, messages = zip(*(process.communicate() for process in processes), strict=True)
    print(*messages, file=sys.stderr)
    answers = [output.split() for output in outputs]
    assert [process.returncode for process in processes] == [0] * len(processes)
    return [complex(value) for value, _ in answers], sum(int(compiled) for _, compiled in answers)


def test_of_many_processes_one_compiles(package):
    assert call(package, 1, 2, 3, 4, 5) == ([2, 4, 6, 8, 10], 1)
    assert sorted(path.name for path in (package / "toy").iterdir()) == ["__pycache__", "kernels.py", "parts.py"]


def test_an_edit_to_a_callee_in_another_file_is_seen(package):
    assert call(package, 5) == ([10], 1)
    (package / "toy" / "parts.py").write_text(PARTS.replace("2", "3"))
    assert call(package, 5) == ([15], 1)


def test_without_a_home_the_temporary_folder_serves(package):
    (package / "cache").touch()
    assert call(package, 5, 6) == ([10, 12], 1)
    assert list((package / "temporary").rglob("*.nbc"))


def test_without_any_writable_folder_kernels_still_run(package):
    (package / "cache").touch()
    (package / "temporary" / f"hpcmimo-{os.getuid()}").touch()
    assert call(package, 5) == ([10], 1)
    assert not list(package.rglob("*.nbc"))


def test_signatures_that_compile_together_are_all_kept(package):
    assert call(package, 1, 1.5, 2j) == ([2, 3, 4j], 3)
    assert call(package, 1, 1.5, 2j) == ([2, 3, 4j], 0)


def test_after_a_reinstall_one_process_compiles(package):
    call(package, 1)
    os.utime(package / "toy" / "kernels.py", (0, 0))
    assert call(package, 1, 2, 3)[1] <= 1


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_made_anew(package, pattern):
    call(package, 1)
    next(package.rglob(pattern)).write_bytes(b"")
    assert call(package, 1, 2) == ([2, 4], 1)


def test_a_file_with_the_code_of_another_signature_is_not_used(package):
    call(package, 1, 2j)
    first, second = package.rglob("*.nbc")
    codes = first.read_bytes(), second.read_bytes()
    first.write_bytes(codes[1])
    second.write_bytes(codes[0])
    assert call(package, 3) == ([6], 1)


def test_with_a_full_cache_folder_processes_compile_together_and_say_why(package, capfd):
    assert call(package, 1, 2, 3, FIRST=FULL_DISK) == ([2, 4, 6], 3)
    assert capfd.readouterr().err.count(f"{package}/cache/hpcmimo cannot be written") == 3


@pytest.mark.parametrize("change", CHANGES_IN_NUMBA)
def test_kernels_stay_right_when_the_private_parts_of_numba_change(package, change, capfd):
    assert call(package, 5, FIRST=CHANGES_IN_NUMBA[change]) == ([10], 1)
    assert ("does not know" in capfd.readouterr().err) == (not list(package.rglob("*.nbc")))


def test_a_copy_of_the_package_shares_the_cache_until_a_constant_of_the_scene_is_edited(package):
    home = next(file for file in (PACKAGE / "scene").glob("*.py") if "\nON_FACE = " in file.read_text())
    (package / "toy" / "parts.py").write_text(f"from hpcmimo.scene.{home.stem} import ON_FACE\n")
    (package / "toy" / "kernels.py").write_text(KERNELS.replace("factor()", "ON_FACE").replace("factor", "ON_FACE"))
    shutil.copytree(PACKAGE, package / "hpcmimo")
    original, _ = call(package, 1)
    elsewhere = shutil.copytree(package, package / "elsewhere", ignore=shutil.ignore_patterns("cache"))
    assert call(elsewhere, 1, XDG_CACHE_HOME=str(package / "cache")) == (original, 0)
    with (package / "hpcmimo" / "scene" / home.name).open("a") as source:
        source.write("ON_FACE *= 2\n")
    assert call(package, 1) == ([2 * original[0]], 1)


def test_a_process_that_holds_a_file_from_before_an_edit_leaves_nothing_in_the_cache(package):
    edit = f"import toy.parts, time; time.sleep(0.05); open('toy/parts.py', 'w').write({PARTS.replace('2', '3')!r})"
    assert call(package, 5, FIRST=edit) == ([10], 1)
    assert call(package, 5) == ([15], 1)


def test_every_form_of_import_that_a_kernel_can_see_is_followed(tmp_path):
    (tmp_path / "toy").mkdir()
    for name in ("plain", "listed", "relative", "guarded", "indirect", "typed", "local"):
        (tmp_path / "toy" / f"{name}.py").write_text("from .indirect import x\n" * (name == "plain"))
    (tmp_path / "toy" / "kernels.py").write_text(
        "import math, toy.plain as p\n"
        "from toy import (  # (a remark)\n    listed,\n)\n"
        "if TYPE_CHECKING:\n    import toy.typed\n"
        "def f(\n    x,\n):\n    x += 1\n\n    import toy.local\n"
        "from . import relative\n"
        "try:\n    from toy.guarded import y\nexcept ImportError:\n    pass\n"
    )
    found = visible_sources("toy.kernels", tmp_path / "toy" / "kernels.py")
    assert {file.stem for file in found} == {"kernels", "plain", "listed", "relative", "guarded", "indirect"}


def test_a_new_folder_displaces_the_least_used_of_its_module_and_all_that_are_long_unused(tmp_path):
    days_unused = {f"toy.kernels-{age:016x}": age for age in range(1, KEPT_VERSIONS + 3)}
    days_unused |= {f"toy.other-{0:016x}": KEPT_DAYS - 1, f"toy.gone-{0:016x}": KEPT_DAYS + 1, "petsc-3.26": 999}
    for name, days in days_unused.items():
        (tmp_path / name).mkdir()
        (tmp_path / name / "code").touch()
        os.utime(tmp_path / name, (time.time() - days * 86400,) * 2)
    make_folder(tmp_path / f"toy.kernels-{0:016x}")
    recent = {f"toy.kernels-{age:016x}" for age in range(KEPT_VERSIONS)}
    assert {folder.name for folder in tmp_path.iterdir()} == {*recent, f"toy.other-{0:016x}", "petsc-3.26"}


def test_the_process_that_compiles_solves_to_the_same_bits_as_one_that_loads(tmp_path):
    script = (
        "from hpcmimo.physics import solve_mom, wire_dipoles\n"
        "print(solve_mom(wire_dipoles(1, 0.06, 0.0575, 0.00025), [2.45e9])[0].impedance.tobytes().hex())"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    compiled, loaded = (subprocess.check_output([sys.executable, "-c", script], env=environment) for _ in range(2))
    assert compiled == loaded
