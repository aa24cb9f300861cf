"""A segment's record on the state topic: a line of JSON, then the estimator's checkpoint."""

from pydantic import BaseModel, ConfigDict, ValidationError

from wavegrid.model.errors import CheckpointError

FORMAT_VERSION = 1


class Saved(BaseModel):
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
    anchor: tuple[float, float, float] | None = None
    replay_until_s: float | None = None
    """Maps up to this event time rest on probes that were marked as a replay."""


def pack(saved: Saved, checkpoint: bytes) -> bytes:
    return saved.model_dump_json().encode() + b"\n" + checkpoint


def unpack(data: bytes) -> tuple[Saved, bytes]:
    header, _, checkpoint = data.partition(b"\n")
    try:
        saved = Saved.model_validate_json(header)
    except ValidationError:
        raise CheckpointError("the checkpoint is damaged, or of a newer format") from None
    if saved.version != FORMAT_VERSION:
        raise CheckpointError(f"the checkpoint has format {saved.version}, not {FORMAT_VERSION}")
    return saved, checkpoint
