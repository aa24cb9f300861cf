"""Replaces vehicle ids by a keyed hash, and keeps those of different feeds apart."""

import hashlib
import hmac
import re
from collections.abc import Callable
from functools import lru_cache

from wavegrid.model.config.security import PrivacySettings
from wavegrid.model.errors import WavegridError
from wavegrid.model.probes import MAX_VEHICLE_ID_CHARS

Pseudonyms = Callable[[str], str]

_MIN_KEY_CHARS = 16
_PSEUDONYM = re.compile(r"anon-[0-9a-f]{20}")


def pseudonyms(settings: PrivacySettings) -> Pseudonyms | None:
    """None if ids are kept. A pseudonym stays as it is, so two stages can both apply this."""
    if settings.vehicle_id_key is None:
        return None
    key = settings.vehicle_id_key.reveal("privacy.vehicle_id_key").encode("utf-8", "replace")
    if len(key) < _MIN_KEY_CHARS:
        raise WavegridError(f"privacy.vehicle_id_key: use at least {_MIN_KEY_CHARS} characters")

    def hashed(name: str) -> str:
        if not name or _PSEUDONYM.fullmatch(name):
            return name
        return "anon-" + hmac.digest(key, name.encode("utf-8", "replace"), "sha256").hex()[:20]

    remembered = lru_cache(maxsize=1 << 16)(hashed)
    return lambda name: remembered(name) if len(name) <= MAX_VEHICLE_ID_CHARS else hashed(name)


def source_ids(source: str, hidden: Pseudonyms | None = None) -> Pseudonyms | None:
    """Puts a source's name before its ids, so that two feeds' ids differ, and then hides them."""
    if not source:
        return hidden

    def prefixed(name: str) -> str:
        if not name or len(name) > MAX_VEHICLE_ID_CHARS:
            return hidden(name) if hidden else name
        if len(source) + len(name) >= MAX_VEHICLE_ID_CHARS:
            name = hashlib.sha256(name.encode("utf-8", "replace")).hexdigest()[:32]
        return hidden(f"{source}:{name}") if hidden else f"{source}:{name}"

    return prefixed
