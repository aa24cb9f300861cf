"""The `[kafka]` section."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from wavegrid.model.config.section import Section
from wavegrid.model.config.security import SaslSettings, TlsSettings

_ADDRESS = re.compile(r"(?:[\w.-]+|\[[0-9A-Fa-f:.]+\])(?::([0-9]{1,5}))?")
_ROLES = ("probes", "maps", "live", "anomalies", "queues", "rejected", "state")


def _legal_topic_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name) or name in (".", ".."):
        raise ValueError("a topic's name is 1 to 249 letters, digits, dots, dashes or underscores")
    return name


TopicName = Annotated[str, AfterValidator(_legal_topic_name)]


class Topics(Section):
    """A topic that is not named is `prefix.role`."""

    prefix: TopicName = "wavegrid"
    probes: TopicName = ""
    maps: TopicName = ""
    live: TopicName = ""
    anomalies: TopicName = ""
    queues: TopicName = ""
    rejected: TopicName = ""
    state: TopicName = ""
    corridors: TopicName = ""
    incidents: TopicName = ""

    @model_validator(mode="before")
    @classmethod
    def _named_after_the_prefix(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        prefix = given.get("prefix", "wavegrid")
        return {role: f"{prefix}.{role}" for role in (*_ROLES, "corridors", "incidents")} | given

    @model_validator(mode="after")
    def _all_differ(self) -> Self:
        if len(set(self.names)) < len(_ROLES):
            raise ValueError("each topic needs a name of its own")
        return self

    @property
    def names(self) -> list[str]:
        """Those that the service cannot do without, so not `corridors` or `incidents`."""
        return [getattr(self, role) for role in _ROLES]


class KafkaSettings(Section):
    bootstrap_servers: str
    group: str = Field(default="wavegrid", min_length=1, max_length=200)
    topics: Topics = Topics()
    tls: TlsSettings | None = None
    sasl: SaslSettings | None = None
    partitions: int = Field(default=12, ge=1, le=10_000)
    replication_factor: int | None = Field(default=None, ge=1, le=32)
    compression: Literal["none", "gzip", "snappy", "lz4", "zstd"] = "zstd"
    # The default is just under a broker's own. The least is what the largest checkpoint needs.
    max_message_bytes: int = Field(default=1_000_000, ge=750_000, le=32_000_000)
    connect_timeout_s: float = Field(default=10.0, gt=0, le=3600)
    session_timeout_s: float = Field(default=10.0, ge=1, le=240)

    @field_validator("bootstrap_servers", mode="before")
    @classmethod
    def _addresses(cls, given: Any) -> str:
        parts = given if isinstance(given, list) and given else str(given).split(",")
        addresses = [part.strip() if isinstance(part, str) else "" for part in parts]
        for address in addresses:
            match = _ADDRESS.fullmatch(address)
            if not match or address.isdigit() or not 0 < int(match[1] or 9092) < 65536:
                raise ValueError('write HOST:PORT, such as "localhost:9092", or a list of them')
        return ",".join(addresses)

    @field_validator("tls", mode="before")
    @classmethod
    def _true_means_the_defaults(cls, given: Any) -> Any:
        return ({} if given else None) if isinstance(given, bool) else given
