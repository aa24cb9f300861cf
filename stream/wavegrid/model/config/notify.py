"""The `[notify]` section."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

from pydantic import Field

from wavegrid.model.config.section import Section
from wavegrid.model.config.security import ConfigPath, Secret, TlsSettings
from wavegrid.model.errors import WavegridError

_HOST = re.compile(r"([\w-]{1,63}(\.[\w-]{1,63})*\.?|\[[0-9a-f:.]+\])(:\d+)?", re.IGNORECASE)


class NotifySettings(Section):
    url: Secret
    token: Secret | None = None
    tls: TlsSettings = TlsSettings()
    kinds: list[Literal["bottleneck", "closure", "stopped_vehicle"]] | None = None
    roads: list[str] | None = Field(default=None, min_length=1)
    include_usual: bool = False
    include_queues: bool = False
    include_replays: bool = True
    all_updates: bool = False
    end_valid_for_s: float = Field(default=900.0, gt=0, le=86_400)
    state_file: ConfigPath = Field(default=Path("notify-state.json"), validate_default=True)

    def reveal_url(self) -> str:
        """An error never shows any part of the URL."""
        url = self.url.reveal("notify.url").strip()
        if fault := _fault_of(url):
            raise WavegridError(f"notify.url is malformed: {fault}")
        return url

    def reveal_token(self) -> str | None:
        token = self.token.reveal("notify.token").strip() if self.token else None
        if token is not None and not re.fullmatch("[!-~]+", token):
            raise WavegridError("notify.token must be one word of printable ASCII")
        return token


def _fault_of(url: str) -> str | None:
    if not re.fullmatch("[!-~]+", url):
        return "it has a space or a character that is not ASCII, so percent-encode that"
    if not re.match("https?://", url, re.IGNORECASE):
        return "it must begin with https:// or http://"
    with suppress(ValueError):
        parts = urlsplit(url)
        if "@" in parts.netloc:
            return "it has a user or a password, so use notify.token instead"
        if _HOST.fullmatch(parts.netloc) and parts.port != 0:
            return None
    return "its host or its port is missing or not valid"
