"""The values of `source`, which says whether a report is from a vehicle or a fixed detector."""

import re
from functools import lru_cache

from wavegrid.model import logs

_DETECTORS = (
    "detector fixeddetector loopdetector radardetector radar microwave loop inductiveloop "
    "inductionloop magnetometer sensor station fixed rtms rds vds mvds"
)
_VEHICLES = (
    "vehicle connectedvehicle probevehicle probe cv bsm obu gps gnss fcd floatingcar car truck "
    "bus taxi fleet phone"
)
_IS_DETECTOR = dict.fromkeys(_DETECTORS.split(), True) | dict.fromkeys(_VEHICLES.split(), False)
_MAX_CHARS = 40

UNKNOWN_SOURCE = (
    "a report with that source is read as a detector's if it has a count, and otherwise as a "
    "vehicle's"
)


def names_detector(source: str | None) -> bool | None:
    """True for a detector, False for a vehicle or no source, and None for an unknown word."""
    return _look_up(source[:_MAX_CHARS]) if source else False


@lru_cache(maxsize=256)
def _look_up(source: str) -> bool | None:
    return _IS_DETECTOR.get(re.sub(r"[\W_]", "", source.casefold()))


def is_detector(source: str | None, flow_vph: float | None, segment: str) -> bool:
    """Whether a message's report is a detector's. An unknown source is logged once per segment."""
    if (known := names_detector(source)) is not None:
        return known
    _warn_once(segment)
    return flow_vph is not None


@lru_cache(maxsize=4096)
def _warn_once(segment: str) -> None:
    # The value is not quoted, because a producer may have put a vehicle's id there.
    message = f"a probe's source is not a known word, such as vehicle or detector: {UNKNOWN_SOURCE}"
    logs.warning("unknown_source", message, segment=segment)
