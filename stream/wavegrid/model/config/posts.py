"""Mileposts or kilometre posts along a segment or a corridor."""

from typing import Literal, Self

from pydantic import Field

from wavegrid.model.config.section import Section
from wavegrid.model.units import METRES

PostUnit = Literal["mi", "km"]

# Posts follow an older alignment, and are read to a tenth. The wrong unit is off by over a third.
_TOLERANCE = 0.2
_TOLERANCE_POSTS = 0.1


class Posts(Section):
    """Evenly spaced from `start` to `end`, which is the lower where they fall."""

    unit: PostUnit
    start: float = Field(ge=-100_000, le=100_000, description="The post where traffic enters.")
    end: float = Field(ge=-100_000, le=100_000, description="The post where it leaves.")

    def at(self, share: float) -> float:
        """The post at a share of the way along."""
        return self.start + share * (self.end - self.start)

    def between(self, first_share: float, last_share: float) -> Self:
        start, end = round(self.at(first_share), 6), round(self.at(last_share), 6)
        return self.model_copy(update={"start": start, "end": end})

    def check_spans(self, length_m: float) -> None:
        span, length = abs(self.end - self.start), length_m / METRES[self.unit]
        if not span or abs(span - length) > max(_TOLERANCE * length, _TOLERANCE_POSTS):
            raise ValueError(
                f"its posts span {span:g} {self.unit}, but it is {length:.2f} {self.unit} long: "
                "fix their start, end or unit"
            )
