import os
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import settings

from tests.helpers.surroundings import ROOT, unavailable

pytest_plugins = ["tests.helpers.broker", "tests.helpers.cluster"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of evaluation data, which is not part of the project."""
    folder = Path(os.environ.get("WAVEGRID_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "cases.toml").exists():
        unavailable(f"no evaluation data in {folder}: set WAVEGRID_DATA")
    return folder


@pytest.fixture(autouse=True)
def nothing_is_compiled_at_run_time():
    """A call with other types than the annotated ones would stall a worker for seconds."""

    def variants():
        functions = getattr(sys.modules.get("wavegrid_solver.compiled"), "FALLBACKS", [])
        return {(each.__name__, types) for each in functions for types in each.signatures}

    before = variants()
    yield
    assert variants() == before


def pytest_runtest_setup(item):
    if item.get_closest_marker("torch") and not find_spec("torch"):
        unavailable("PyTorch is not installed: run `make test`")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test that asks for one of these fixtures gets its mark, for `make quick` to leave out."""
    for item in items:
        for name in {"data", "broker", "browser"} & set(item.fixturenames):
            item.add_marker(name)
    # The longest test starts first, so that the other processes do not wait for it at the end.
    items.sort(key=lambda item: item.name != "test_incidents_are_found[radar]")
