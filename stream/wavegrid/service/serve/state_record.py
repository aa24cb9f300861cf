"""A segment's record on the state topic: a line of JSON, then the estimator's checkpoint."""

from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from wavegrid.model.errors import CheckpointError
from wavegrid.service.live_clock import Anchor

FORMAT_VERSION = 1


class Header(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    version: int = FORMAT_VERSION
    run: int
    topic_id: str
    partition: int
    next_offset: int
    """The checkpoint holds all of the segment's records before this."""
    forwarded: dict[int, int] = {}
    """The same for its forwarded records, by the partition that they first came on."""
    hashed_ids: bool = False
    clock_anchor: Anchor | None = None
    replay_until_s: float | None = None
    """Maps up to this event time are based on probes that were marked as a replay."""

    @model_validator(mode="before")
    @classmethod
    def _migrate_anchor(cls, fields: Any) -> Any:
        """Earlier releases stored the anchor as a list, under another key."""
        match fields:
            case {"anchor": [event_s, arrived_s, stamp_s]}:
                named = {"event_s": event_s, "arrived_s": arrived_s, "stamp_s": stamp_s}
                return fields | {"clock_anchor": named}
        return fields


def pack(saved: Header, checkpoint: bytes) -> bytes:
    return saved.model_dump_json().encode() + b"\n" + checkpoint


def unpack(data: bytes) -> tuple[Header, bytes]:
    header, _, checkpoint = data.partition(b"\n")
    try:
        saved = Header.model_validate_json(header)
    except ValidationError:
        raise CheckpointError("the checkpoint is damaged, or of a newer format") from None
    if saved.version != FORMAT_VERSION:
        raise CheckpointError(f"the checkpoint has format {saved.version}, not {FORMAT_VERSION}")
    return saved, checkpoint
