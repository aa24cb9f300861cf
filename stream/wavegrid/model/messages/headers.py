"""The Kafka headers of the probe topic. Only their names count, apart from `FORWARDED`."""

from collections.abc import Sequence

FORWARDED = "wavegrid-forwarded-from"
"""`PARTITION:OFFSET`, on a record that a worker moved to its segment's partition. Always first."""
REPLAY = "wavegrid-replay"
"""The probes are recorded ones, which are estimated on their own times."""
INGESTED = "wavegrid-ingested"
"""Each `arrival_s` is a source record's Kafka timestamp, and stands in for this record's."""


def has_header(headers: Sequence[tuple[str, bytes | None]], name: str) -> bool:
    return any(key == name for key, _ in headers)
