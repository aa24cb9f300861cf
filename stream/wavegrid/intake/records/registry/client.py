"""Fetches schemas through the REST API of Confluent's Schema Registry, which others share."""

import re
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import quote

from wavegrid.model.config.ingest import RegistrySettings
from wavegrid.model.config.security import TlsSettings
from wavegrid.model.errors import WavegridError
from wavegrid.model.messages.decode import Refusal
from wavegrid.model.web import Endpoint, NoAnswerError

MAX_REFERENCES = 100
# The registry's own codes for no such subject, version and schema. Any other 404 may come from
# a wrong URL, or from a proxy whose registry is down, and must not cause a rejected record.
_NOT_FOUND = (40401, 40402, 40403)


class Schema(NamedTuple):
    kind: str
    text: str
    references: dict[str, str]
    """The text of each schema that it needs, by name, and after those that this one needs."""


class RegistryClient:
    """Raises `NoAnswerError` for a temporary failure, and `Refusal` for an unusable schema."""

    def __init__(self, settings: RegistrySettings, topic: str | None = None) -> None:
        """`topic` is the one whose records name the schemas."""
        self._settings = settings
        self._subject = topic and f"{topic}-value"  # Confluent's default, TopicNameStrategy
        tls = (settings.tls or TlsSettings()).context("ingest.registry.tls")
        url = settings.url.rstrip("/")
        self._server = Endpoint("the schema registry", url, tls, "ingest.registry.tls")
        self._login()

    def check(self) -> str:
        kinds = self._get("/schemas/types", list)
        return f"{self._server.name} answers, with {', '.join(sorted(map(str, kinds)))}"

    def schema(self, identity: int | str) -> Schema:
        """Fetches a schema by its id or its GUID."""
        if isinstance(identity, int):
            found = self._by_id(identity)
        else:
            found = self._get(f"/schemas/guids/{identity}")
        kind = found.get("schemaType") or "AVRO"
        references: dict[str, str] = {}
        if kind != "JSON":
            self._follow(found, set(), references)
        return Schema(kind, found["schema"], references)

    def _by_id(self, number: int) -> Any:
        """An id is unique only within a context, and the registry finds that by the subject."""
        if self._subject:
            with suppress(Refusal):  # The producer may name its subjects in another way.
                return self._get(f"/schemas/ids/{number}?subject={quote(self._subject, safe='')}")
        return self._get(f"/schemas/ids/{number}")

    def _follow(self, schema: dict[str, Any], seen: set[str], texts: dict[str, str]) -> None:
        for reference in schema.get("references") or ():
            if (name := reference["name"]) in seen:
                continue
            seen.add(name)
            if len(seen) > MAX_REFERENCES:
                raise Refusal("bad_schema", f"it has over {MAX_REFERENCES} references")
            subject = quote(_in_context_of(schema.get("subject"), reference["subject"]), safe="")
            version = quote(str(reference["version"]), safe="")
            found = self._get(f"/subjects/{subject}/versions/{version}?deleted=true")
            self._follow(found, seen, texts)
            texts[name] = found["schema"]

    def _get(self, path: str, shape: type = dict) -> Any:
        status, answer = self._server.ask(path, self._login())
        if status == 200 and isinstance(answer, shape) and (shape is list or "schema" in answer):  # type: ignore[operator]
            return answer
        if status in (401, 403):
            raise WavegridError(
                f"{self._server.name} denied access to {path} (HTTP {status}): check the "
                "username and password in [ingest.registry], and that user's permission to read"
            )
        if status == 404 and isinstance(answer, dict) and answer.get("error_code") in _NOT_FOUND:
            raise Refusal("unknown_schema", "the registry does not have it, or one that it needs")
        raise NoAnswerError(
            f"{self._server.name} did not answer as a registry does (HTTP {status}): check "
            "ingest.registry.url, which for Apicurio ends in /apis/ccompat/v6 or v7"
        )

    def _login(self) -> tuple[str, str] | None:
        username, password = self._settings.username, self._settings.password
        if username is None or password is None:
            return None
        return username, password.reveal("ingest.registry.password")


def _in_context_of(parent: str | None, subject: str) -> str:
    """A reference that names no context (`:.context:subject`) is in that of its schema."""
    context = re.match(r":\.[^:]+:", parent or "")
    return context[0] + subject if context and not subject.startswith(":.") else subject
