"""Caches a reader for each schema, and fetches new schemas in the background."""

import math
import threading
import time
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from wavegrid.intake.records.registry.avro import avro_reader
from wavegrid.intake.records.registry.client import RegistryClient, Schema
from wavegrid.intake.records.registry.framing import Framed
from wavegrid.intake.records.registry.protobuf import protobuf_reader
from wavegrid.intake.roads.bounded_cache import BoundedCache
from wavegrid.model import logs
from wavegrid.model.errors import WavegridError
from wavegrid.model.messages.decode import MAX_RECORD_BYTES, Refusal, parse_json
from wavegrid.model.text import printable
from wavegrid.model.web import NoAnswerError

RETRY_AFTER_S = 1.0
UNKNOWN_FOR_S = 5.0
"""An id that is unknown now may be registered later."""
_LARGEST_ID = (1 << 31) - 1
# Several times the records that a caller brings at once, so that none is forgotten before its use.
_CACHE_SIZE = 10_000


class _Known(NamedTuple):
    read: Callable[[bytes], Any] | Refusal
    until_s: float = math.inf


class Schemas:
    """`names` are the steps of the field mapping's paths."""

    def __init__(
        self,
        client: RegistryClient,
        names: Collection[str] = (),
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._client, self._names, self._clock = client, names, clock
        self._known: BoundedCache[_Known] = BoundedCache(_CACHE_SIZE)
        self._fetch = threading.Thread()
        self._retry_at_s = -math.inf
        self._refusal: WavegridError | None = None
        self.away = False
        """A schema is needed, and the registry did not answer."""

    @property
    def waiting(self) -> bool:
        return self._fetch.is_alive() or self._clock() < self._retry_at_s

    def have(self, wanted: Collection[int | str]) -> bool:
        """Whether all these are cached. If not, starts a fetch. Raises if access is denied."""
        if self.waiting:
            return False
        if self._refusal:
            raise self._refusal
        now_s = self._clock()
        missing = [
            identity
            for identity in wanted
            if not (known := self._known.get(identity)) or known.until_s < now_s
        ]
        if missing:
            self._fetch = threading.Thread(target=self._fetch_all, args=[missing], daemon=True)
            self._fetch.start()
        return not missing

    def read(self, record: Framed) -> Any:
        """The record as JSON would give it, once `have` holds for its schema."""
        known = self._known.get(record.schema)
        assert known
        if isinstance(known.read, Refusal):
            raise Refusal(known.read.reason, f"schema {record.schema}: {known.read.detail}")
        if len(record.payload) > MAX_RECORD_BYTES:
            raise Refusal("too_large", f"the record is over {MAX_RECORD_BYTES} bytes")
        try:
            return known.read(record.payload)
        except Refusal:
            raise
        except Exception:  # The libraries raise many kinds, and may quote the record.
            raise Refusal("bad_encoding", f"it does not fit schema {record.schema}") from None

    def _fetch_all(self, missing: list[int | str]) -> None:
        unknown = {}
        try:
            for identity in missing:
                try:
                    self._known.put(identity, _Known(self._reader(identity)))
                except Refusal as refusal:
                    if refusal.reason == "unknown_schema":
                        unknown[identity] = Refusal(refusal.reason, refusal.detail)
                    else:
                        self._known.put(identity, _Known(Refusal(refusal.reason, refusal.detail)))
                        logs.warning("bad_schema", refusal.detail, schema=identity)
        except NoAnswerError as error:
            if not self.away:
                logs.warning("registry_away", f"{error}: the input waits for it")
            self.away, self._retry_at_s = True, self._clock() + RETRY_AFTER_S
        except WavegridError as error:
            self._refusal = error
        else:
            if self.away:
                logs.info("registry_back", "the schema registry answers again")
            self.away = False
        for identity, verdict in unknown.items():
            self._known.put(identity, _Known(verdict, self._clock() + UNKNOWN_FOR_S))

    def _reader(self, identity: int | str) -> Callable[[bytes], Any]:
        if isinstance(identity, int) and identity > _LARGEST_ID:
            raise Refusal("unknown_schema", "no registry gives out such an id")
        try:
            return self._built(self._client.schema(identity))
        except (Refusal, WavegridError):
            raise
        except Exception as error:
            cause = printable(f"{type(error).__name__}: {error}", 150)
            raise Refusal("bad_schema", f"it cannot be read ({cause})") from None

    def _built(self, schema: Schema) -> Callable[[bytes], Any]:
        if schema.kind == "AVRO":
            return avro_reader(schema, self._names)
        if schema.kind == "PROTOBUF":
            return protobuf_reader(schema)
        if schema.kind == "JSON":
            return parse_json
        raise Refusal("bad_schema", f"its type, {printable(schema.kind)}, is not one that is read")
