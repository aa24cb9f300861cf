"""The units that input may come in, as factors to km/h, metres and seconds."""

from typing import Literal

SpeedUnit = Literal["kmh", "mph", "mps", "fps", "knots"]
PositionUnit = Literal["m", "km", "ft", "mi"]
TimeUnit = Literal["s", "ms", "us", "ns", "min", "h", "excel"]

KMH_PER_MPS = 3.6
KMH = {"kmh": 1.0, "mph": 1.609344, "mps": KMH_PER_MPS, "fps": 1.09728, "knots": 1.852}
METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344}


def unit_warning(unit: str) -> str:
    return (
        f"by the vehicles' movement, their speeds seem to be in {unit} and not km/h, so they are "
        "not published as live: check the unit of the feed"
    )
