"""The `[ingest]` section: the raw topics of GPS and detector reports, and how to read them."""

from collections import Counter
from typing import Literal, Self

from pydantic import Field, model_validator

from wavegrid.model.config.section import Section
from wavegrid.model.config.security import ConfigPath, Secret, TlsSettings, Url
from wavegrid.model.units import SpeedUnit

# Half of five lanes is 9 m, and a vehicle's GPS is seldom more than 6 m out.
MAX_OFFSET_M = 15.0
MAX_STATION_OFFSET_M = 30.0  # A radar's pole stands beyond the shoulder.
MAX_HEADING_ERROR_DEG = 45.0
TOPIC_PATTERN = r"^[A-Za-z0-9._-]{1,249}$"

Format = Literal["ode", "json", "avro", "protobuf"]


class TimeMapping(Section):
    """Where a record keeps its time. In every mapping, a dot steps into an object or a list."""

    time: str = Field(min_length=1)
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
        options = {"time_unit", "timezone", "date_order", "speed_unit", "time_at", "interval_s"}
        paths = self.model_dump(exclude=options, exclude_none=True).values()
        return {step for path in paths for step in path.split(".")}


class FieldMapping(TimeMapping):
    """Where a GPS record keeps each value."""

    latitude: str = Field(min_length=1)
    longitude: str = Field(min_length=1)
    speed: str = Field(min_length=1)
    speed_unit: SpeedUnit
    heading: str | None = Field(default=None, description="Degrees clockwise from north.")
    vehicle_id: str | None = None


class DetectorMapping(TimeMapping):
    """Where a detector's record keeps each value."""

    time_at: Literal["start", "middle", "end"] = Field(
        default="end", description="The moment of the interval that the time gives."
    )
    interval: str | None = Field(default=None, description="The interval's length, in seconds.")
    interval_s: float | None = Field(default=None, gt=0, le=3600, description="If it is constant.")
    station: str | None = None
    latitude: str | None = None
    longitude: str | None = None
    heading: str | None = Field(default=None, description="Degrees, or a word such as EB.")
    post: str | None = Field(default=None, description="In the unit of the road's posts.")
    road: str | None = Field(default=None, description="A corridor's or a segment's id.")
    lane: str | None = Field(default=None, description="If each lane has its own record.")
    lanes: str | None = Field(default=None, description="A list with an object for each lane.")
    speed: str | None = None
    speed_unit: SpeedUnit | None = None
    count: str | None = Field(default=None, description="Vehicles in the interval.")
    flow: str | None = Field(default=None, description="Vehicles an hour.")

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not (self.speed or self.count or self.flow):
            raise ValueError("give speed, or count or flow, or both")
        if not (self.interval or self.interval_s):
            raise ValueError("give interval_s, the seconds that each report covers")
        for one, other in (("speed", "speed_unit"), ("latitude", "longitude")):
            if bool(getattr(self, one)) != bool(getattr(self, other)):
                raise ValueError(f"{one} and {other} go together: give both")
        for one, other in (("count", "flow"), ("lane", "lanes")):
            if getattr(self, one) and getattr(self, other):
                raise ValueError(f"give {one} or {other}, not both")
        return self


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


class SourceSettings(Section):
    """One feed: an `[[ingest.sources]]` table."""

    name: str = Field(pattern=r"^[A-Za-z0-9_-]{1,40}$", description="It prefixes the feed's ids.")
    topic: str = Field(pattern=TOPIC_PATTERN)
    format: Format = "json"
    fields: FieldMapping | None = None
    detector_fields: DetectorMapping | None = None
    stations: ConfigPath | None = Field(default=None, description="A table of their places.")
    road: str | None = Field(default=None, description="For stations that name no road.")
    max_offset_m: float | None = Field(default=None, gt=0, le=100)

    @model_validator(mode="after")
    def _has_one_mapping(self) -> Self:
        if [self.format == "ode", bool(self.fields), bool(self.detector_fields)].count(True) != 1:
            raise ValueError('give one of fields (for GPS), detector_fields and format = "ode"')
        if (mapping := self.detector_fields) is None:
            if self.stations or self.road:
                raise ValueError("stations and road are for a source with detector_fields")
        elif self.stations and not mapping.station:
            raise ValueError("give detector_fields.station, the id to look up in stations")
        elif not (self.stations or mapping.latitude or mapping.post):
            raise ValueError(
                "to place the detectors, give stations, or detector_fields.post, or "
                "detector_fields.latitude and longitude"
            )
        return self


class IngestSettings(Section):
    topic: str = Field(default="topic.OdeBsmJson", pattern=TOPIC_PATTERN)
    group_id: str = Field(default="wavegrid-ingest", min_length=1)
    format: Format = "ode"
    fields: FieldMapping | None = None
    registry: RegistrySettings | None = None
    max_offset_m: float = Field(
        default=MAX_OFFSET_M, gt=0, le=100, description="Furthest from a centre line."
    )
    max_heading_error_deg: float = Field(default=MAX_HEADING_ERROR_DEG, gt=0, le=90)
    sources: list[SourceSettings] = Field(default=[], max_length=100)

    @property
    def all_sources(self) -> list[SourceSettings]:
        """The table's own feed comes first, if it has one. Its name is empty."""
        if self.sources and not self.model_fields_set & {"topic", "format", "fields"}:
            return self.sources
        own = SourceSettings.model_construct(
            name="", topic=self.topic, format=self.format, fields=self.fields
        )
        return [own, *self.sources]

    @model_validator(mode="after")
    def _the_formats_have_what_they_need(self) -> Self:
        if (self.format != "ode") != (self.fields is not None):
            name = "json" if self.format == "ode" else self.format
            raise ValueError(f'format = "{name}" and [ingest.fields] go together: give both')
        for each in self.all_sources:
            if each.format in ("avro", "protobuf") and self.registry is None:
                raise ValueError(f'format = "{each.format}" needs [ingest.registry], with its url')
        return self

    @model_validator(mode="after")
    def _sources_differ(self) -> Self:
        for setting in ("name", "topic"):
            for value, uses in Counter(getattr(s, setting) for s in self.all_sources).items():
                if uses > 1:
                    raise ValueError(
                        f"{uses} sources have the {setting} {value!r}: give each its own"
                    )
        return self
