"""ONNX Runtime reads its telemetry setting as it loads. A mock stands in for it here."""

import os
import re
import sys
from importlib.machinery import ModuleSpec
from unittest.mock import Mock, patch

import pytest

from tests.helpers.surroundings import ROOT
from wavegrid_solver import correction

VARIABLE = "ORT_DISABLE_TELEMETRY"


class MockImporter:
    def __init__(self):
        self.values_at_import, self.runtime = [], Mock()

    def find_spec(self, name, *_):
        return ModuleSpec(name, self) if name == "onnxruntime" else None

    def create_module(self, _):
        return self.runtime

    def exec_module(self, _):
        self.values_at_import.append(os.environ.get(VARIABLE))


@pytest.mark.parametrize(("users_value", "value"), [(None, "1"), ("1", "1"), ("0", "0")])
def test_telemetry_is_off_before_the_runtime_loads_unless_the_user_set_it(users_value, value):
    importer = MockImporter()
    with (
        patch.dict(os.environ, {VARIABLE: users_value or ""}),
        patch.dict(sys.modules),
        patch.object(sys, "meta_path", [importer, *sys.meta_path]),
    ):
        sys.modules.pop("onnxruntime", None)
        if users_value is None:
            del os.environ[VARIABLE]
        with pytest.raises(ValueError, match="not a correction"):  # The mock has no metadata.
            correction.Network(correction.SHIPPED)
    assert importer.values_at_import == [value]
    assert importer.runtime.disable_telemetry_events.called == (value == "1")


def test_the_runtime_is_imported_in_one_place():
    sources = [path for top in ("solver", "stream") for path in (ROOT / top).rglob("*.py")]
    pattern = re.compile(r"^\s*(?:import|from) onnxruntime", re.M)
    found = [path.name for path in sources for _ in pattern.findall(path.read_text("utf-8"))]
    assert found == ["correction.py"]


def test_every_stage_of_the_image_has_telemetry_off():
    _, base, *stages = re.split(r"^FROM ", (ROOT / "deploy/Dockerfile").read_text(), flags=re.M)
    assert f"\nENV {VARIABLE}=1\n" in base
    assert {stage.split()[0] for stage in stages} == {"base"}
