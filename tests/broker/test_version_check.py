import pytest
from kafka.record.default_records import DefaultRecordBatch

from wavegrid import WavegridError
from wavegrid.broker.patches import version_check

fits = version_check.require_supported_client.__wrapped__


@pytest.mark.parametrize("version", ["2.2.15", "3.0.12", "3.1.0", "4.0.0rc1"])
def test_a_version_outside_the_range_is_refused_by_name(version, monkeypatch):
    monkeypatch.setattr(version_check, "version", lambda _: version)
    with pytest.raises(WavegridError, match=f"does not fit kafka-python {version}: install"):
        fits()


def test_a_version_within_the_range_whose_private_parts_have_moved_is_refused(monkeypatch):
    fits()
    monkeypatch.delattr(DefaultRecordBatch, "_maybe_uncompress")
    with pytest.raises(WavegridError, match="does not fit"):
        fits()
