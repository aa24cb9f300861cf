"""The `[ingest]` section: a raw topic of GPS reports, and how to read it."""

from typing import Literal, Self

from pydantic import Field, model_validator

from wavegrid.model.config.section import Section
from wavegrid.model.config.security import Secret, TlsSettings, Url
from wavegrid.model.units import SpeedUnit

# Half of five lanes is 9 m, and a vehicle's GPS is seldom more than 6 m out.
MAX_OFFSET_M = 15.0
MAX_HEADING_ERROR_DEG = 45.0


class FieldMapping(Section):
    """Where a record keeps each value. A dot steps into an object or a list."""

    time: str = Field(min_length=1)
    latitude: str = Field(min_length=1)
    longitude: str = Field(min_length=1)
    speed: str = Field(min_length=1)
    speed_unit: SpeedUnit
    heading: str | None = Field(default=None, description="Degrees clockwise from north.")
    vehicle_id: str | None = None
    time_unit: Literal["s", "ms", "us", "ns"] | None = Field(
        default=None, description="Of a Unix time. By default, inferred from its size."
    )
    timezone: str | None = Field(default=None, description="For times with no UTC offset.")
    date_order: Literal["dmy", "mdy"] | None = Field(
        default=None, description="Whether 01/02/2024 has the day or the month first."
    )

    @property
    def names(self) -> set[str]:
        """Every step of every path."""
        paths = self.time, self.latitude, self.longitude, self.speed, self.heading, self.vehicle_id
        return {step for path in paths if path for step in path.split(".")}


class RegistrySettings(Section):
    """A schema registry with Confluent's API."""

    url: Url
    username: str | None = None
    password: Secret | None = None
    tls: TlsSettings | None = None

    @model_validator(mode="after")
    def _a_user_has_a_password(self) -> Self:
        if (self.username is None) != (self.password is None):
            raise ValueError("username and password go together: give both")
        return self


class IngestSettings(Section):
    topic: str = Field(default="topic.OdeBsmJson", pattern=r"^[A-Za-z0-9._-]{1,249}$")
    group_id: str = Field(default="wavegrid-ingest", min_length=1)
    format: Literal["ode", "json", "avro", "protobuf"] = "ode"
    fields: FieldMapping | None = None
    registry: RegistrySettings | None = None
    max_offset_m: float = Field(
        default=MAX_OFFSET_M, gt=0, le=100, description="Furthest from a centre line."
    )
    max_heading_error_deg: float = Field(default=MAX_HEADING_ERROR_DEG, gt=0, le=90)

    @model_validator(mode="after")
    def _the_format_has_what_it_needs(self) -> Self:
        if (self.format != "ode") != (self.fields is not None):
            name = "json" if self.format == "ode" else self.format
            raise ValueError(f'format = "{name}" and [ingest.fields] go together: give both')
        if self.format in ("avro", "protobuf") and self.registry is None:
            raise ValueError(f'format = "{self.format}" needs [ingest.registry], with its url')
        return self
