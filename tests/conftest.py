import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from vra_lib import cli
from vra_lib.data.synthetic import Scale, make_nation
from vra_lib.support.workers import collect_seldom

collect_seldom()
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep each file's tests in one worker. Files that name a group share one, and are long, so they go first."""
    items.sort(key=lambda item: not item.get_closest_marker("xdist_group"))
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(f"{item.path.parent.name}.{item.path.stem}"))


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("VRA_TEST_DATA")
    if not folder:
        pytest.skip("set VRA_TEST_DATA to a folder of real Census Bureau files to run this")
    return Path(folder)


@pytest.fixture(scope="session")
def small_nation():
    return make_nation(Scale(fraction=0.02, others_sampled=30), seed=5)


@pytest.fixture(scope="session")
def small_nation_files(small_nation, tmp_path_factory):
    folder = tmp_path_factory.mktemp("nation")
    small_nation.write(folder, seed=5)
    return sorted(folder.iterdir())


@pytest.fixture
def vra(monkeypatch, capsys):
    """Run the command line, and return its exit status, standard output and standard error."""

    def invoke(*arguments):
        monkeypatch.setattr(sys, "argv", ["vra", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, *capsys.readouterr()

    return invoke
