"""Compiling happens once, and what is kept is never stale."""

import importlib
import os
import re
import subprocess
import sys
import tempfile
import tomllib
import weakref
import zipfile
from importlib.metadata import packages_distributions

import numba
import numpy as np
import pytest
from numba.core import event
from numba.core.errors import NumbaError

from tests.helpers.surroundings import ROOT
from wavegrid_solver import compiled, jit_cache

SOURCE = """
from wavegrid_solver.compiled import Floats, jit, jit_helper
from sample_constants import FACTOR

@jit_helper
def scaled(value: float) -> float:
    return FACTOR * value

@jit
def pick(values: Floats, index: int) -> float:
    return scaled(values[index])
"""
VALUES = np.array([1.0, 2.0])


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Imports the sample anew. Gives its function, and whether that had to be compiled."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(compiled, "FALLBACKS", [])
    monkeypatch.setattr(jit_cache, "INSTALLED", tmp_path / "installed")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))

    def start(factor=3.0, source=SOURCE):
        for name, text in (("sample", source), ("sample_constants", f"FACTOR = {factor}")):
            (tmp_path / f"{name}.py").write_text(text)
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        jit_cache.warn_once.cache_clear()
        with event.install_recorder("numba:compile") as compiles:
            pick = importlib.import_module("sample").pick
        return pick, bool(compiles.buffer)

    return start


def test_a_first_start_says_that_it_compiles_and_a_second_compiles_nothing(start, caplog):
    assert start()[1]
    pick, built = start(source="# A comment moves every line.\n" + SOURCE)
    assert (pick(VALUES, 1), built) == (6, False)
    assert [each.event for each in caplog.records] == ["compiling"]


@pytest.mark.parametrize(
    ("constant", "read"),
    [
        ("{}", "FACTOR"),
        ("{}", "sample_constants.FACTOR"),
        ("__import__('numpy').array([{}])", "sample_constants.FACTOR[0]"),
        ("__import__('enum').IntEnum('Kind', dict(A={}))", "FACTOR.A.value"),
        ("__import__('collections').namedtuple('Limits', 'a')({})", "FACTOR.a"),
    ],
    ids=["name", "module", "array", "enum", "named tuple"],
)
def test_a_constant_from_another_file_is_not_stale(start, constant, read):
    source = "import sample_constants" + SOURCE.replace("FACTOR *", f"{read} *")
    start(constant.format(3), source)
    assert start(constant.format(5), source)[0](VALUES, 1) == 10


def test_a_damaged_file_is_made_again(start, tmp_path):
    start()
    [file] = (tmp_path / "installed").iterdir()
    file.write_bytes(file.read_bytes()[:-100] + bytes(100))
    pick, built = start()
    assert (pick(VALUES, 1), built) == (6, True)
    assert not start()[1]


def test_a_package_that_cannot_be_written_to_uses_the_users_cache(start, tmp_path):
    (tmp_path / "installed").touch()
    assert [start()[1], start()[1]] == [True, False]


def test_with_no_writable_home_it_uses_the_temporary_folder(start, tmp_path):
    (tmp_path / "installed").touch()
    (tmp_path / "cache").touch()
    assert [start()[1], start()[1]] == [True, False]


@pytest.mark.parametrize("fault", ["folder", "file", "owner"])
def test_code_that_another_user_could_have_written_is_not_loaded(
    start, tmp_path, monkeypatch, fault
):
    (tmp_path / "installed").touch()
    start()
    [file] = (tmp_path / "cache").rglob("*.bin")
    if fault == "owner":
        monkeypatch.setattr(os, "geteuid", lambda: file.stat().st_uid + 1)
    else:
        (file if fault == "file" else file.parent).chmod(0o777)
    assert start()[1]


def test_it_works_with_nowhere_to_store_it_and_says_so(start, tmp_path, caplog):
    for name in ("installed", "cache", "temporary"):
        (tmp_path / name).touch()
    assert start()[0](VALUES, 0) == 3
    assert "XDG_CACHE_HOME" in caplog.text


@pytest.mark.parametrize("private", ["_rebuild", "_reduce"])
def test_it_compiles_if_numba_has_changed_its_private_parts(start, monkeypatch, private):
    monkeypatch.delattr(f"numba.core.compiler.CompileResult.{private}")
    start()
    pick, built = start()
    assert (pick(VALUES, 1), built) == (6, True)


def test_the_host_program_may_disable_numba_for_its_own_code(start, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    pick, built = start()
    assert (pick(VALUES, 1), built, numba.config.DISABLE_JIT) == (6, True, True)


def test_an_index_out_of_range_is_an_error(start):
    with pytest.raises(IndexError):
        start()[0](VALUES, 2)


def read_only(values):
    values.flags.writeable = False
    return values


@pytest.mark.parametrize(
    "values",
    [
        VALUES.astype(np.float32),
        VALUES.astype(np.int64),
        VALUES.repeat(2)[::2],
        read_only(VALUES.copy()),
        (1.0, 2.0),
    ],
    ids=["single", "whole", "strided", "read-only", "tuple"],
)
def test_another_type_is_compiled_for_and_not_misread(start, values):
    pick, _ = start()
    assert pick(values, 1) == 6
    assert len(compiled.FALLBACKS.pop().signatures) == 1


@pytest.mark.parametrize(
    "given",
    [(VALUES.astype(VALUES.dtype.newbyteorder()), 1), (None, 1)],
    ids=["swapped", "none"],
)
def test_what_cannot_be_compiled_for_is_an_error(start, given):
    with pytest.raises(NumbaError):
        start()[0](*given)


def test_an_array_with_more_axes_is_not_taken_for_its_first_row(start):
    assert start()[0](np.array([VALUES, 10 * VALUES]), 1).tolist() == [30, 60]
    compiled.FALLBACKS.pop()


def test_a_call_keeps_no_hold_on_its_arguments_or_its_result(start):
    source = SOURCE.replace("scaled(values[index])", "values[index:], values.copy()")
    pick, values = start(source=source)[0], VALUES.copy()
    assert [each.tolist() for each in pick(values, 1)] == [[2], [1, 2]]
    watched = [weakref.ref(each) for each in (values, *pick(values, 1))]
    del values
    assert [each() for each in watched] == [None] * 3


def test_only_a_helper_may_be_called_from_a_compiled_function(start):
    with pytest.raises(NumbaError, match="scaled"):
        start(source=SOURCE.replace("@jit_helper", "@jit"))


@pytest.mark.slow
def test_a_wheel_makes_its_first_map_without_compiling(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    program = """
import sys
from numba.core import event
with event.install_recorder("numba:compile") as compiles:
    import wavegrid
    estimator = wavegrid.Estimator(wavegrid.Segment(id="road", length_m=500, cell_m=25))
    estimator.push(wavegrid.Probes.of([1, 2, 3], [10, 30, 50], [72] * 3, "car"))
    assert b"72.0" in estimator.flush().maps[0].to_json()
print(len(compiles.buffer), sys.modules["wavegrid_solver"].__file__)
"""
    surroundings = {"PYTHONPATH": str(tmp_path / "site"), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    done = subprocess.run(
        [sys.executable, "-c", program], env=surroundings, capture_output=True, text=True
    )
    assert done.stdout.startswith(f"0 {tmp_path}"), done.stderr


def test_the_build_asks_for_every_dependency_that_it_imports():
    """The wheel above is built with them all at hand, and a user's is not."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    needed, asked = (
        {re.split(r"[^\w-]", each)[0] for each in listed}
        for listed in (project["project"]["dependencies"], project["build-system"]["requires"])
    )
    missing = needed - asked - {"numpy"}  # Numba brings it.
    modules = [name for name, owners in packages_distributions().items() if missing & set(owners)]
    program = f"""
import sys
sys.modules.update(dict.fromkeys({modules}))
import hatch_build
exec(hatch_build._LIST_FILES)
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert "kafka" in modules
    assert "tenths" in done.stdout, done.stderr


def test_a_client_does_not_load_the_compiler():
    program = "import sys, wavegrid; wavegrid.Client; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
