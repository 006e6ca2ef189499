"""The option --bare, which leaves out the tests that need more than Python's packages, and --quick.

A test gets the marker of such a component by itself if its file's name, its code or one of its fixtures names it.
"""

import inspect
import re

COMPONENTS = {"petsc": "petsc", "slurm": "slurm|sbatch", "browser": "chromium|browser", "nec2c": "nec2c"}
COMPONENTS |= {"site": "test_open_mpi|test_hosts"}


def pytest_addoption(parser):
    parser.addoption("--bare", action="store_true", help="Leave out the tests that need more than Python's packages.")
    parser.addoption("--quick", action="store_true", help="The same, and leave out those that are marked slow.")


def words_of(test):
    function = inspect.unwrap(test.function)
    code = re.sub(r"#.*", "", inspect.getsource(function))
    return " ".join([test.path.name, code, *test.fixturenames]).lower()


def pytest_itemcollected(item):
    words = words_of(item)
    for marker, pattern in COMPONENTS.items():
        if re.search(pattern, words):
            item.add_marker(marker)


def pytest_collection_modifyitems(config, items):
    if config.getoption("quick") or config.getoption("bare"):
        markers = [*COMPONENTS, *["slow"] * config.getoption("quick")]
        left_out = {test for test in items if any(map(test.get_closest_marker, markers))}
        config.hook.pytest_deselected(items=list(left_out))
        items[:] = [test for test in items if test not in left_out]
