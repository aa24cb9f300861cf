"""Converts the checkpoints of earlier releases, formats 1 to 4, to the current format.

It is the only module that knows their keys and column orders. It takes and returns plain data
(see `serializer`). State that a format lacks is left out, and so gets its default.
"""

from typing import Any

Plain = dict[str, Any]


def migrate(old: Plain) -> Plain:
    return old | {"signals": _traffic(old["signals"], old)}


def _traffic(old: Plain, whole: Plain) -> Plain:
    """The state of `TrafficConditions`. `whole` is the old checkpoint that it is part of."""
    return old
