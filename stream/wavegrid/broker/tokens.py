"""Fetches and renews OAUTHBEARER tokens, from a token server or from a user's function."""

import base64
import math
import pkgutil
import re
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple
from urllib.parse import quote_plus, urlencode

import orjson
from kafka.errors import KafkaConnectionError
from kafka.net.sasl.oauth import AbstractTokenProvider

from wavegrid.model import logs
from wavegrid.model.config.security import SaslSettings, TlsSettings
from wavegrid.model.errors import WavegridError
from wavegrid.model.text import printable
from wavegrid.model.web import Endpoint, NoAnswerError

_UNSTATED_LIFE_S = 60.0
# A provider's clock or time zone may be wrong, and asking too often costs little.
_RENEW_WITHIN_S = 300.0
_RETRY_AFTER_S = 1.0
# The client asks on the thread that also sends its heartbeats.
_WAIT_FOR_A_RENEWAL_S, _WAIT_WITH_NO_TOKEN_S = 0.5, 10.0


class Token(NamedTuple):
    text: str
    life_s: float


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """Renews a token halfway through its life, and uses the old one if that fails.

    A broker that limits sessions has the client log in again near a token's end.
    """

    def __init__(
        self,
        fetch: Callable[[], Token],
        extensions: dict[str, str],
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._fetch, self._extensions, self._clock = fetch, extensions, clock
        self._held = ("", -math.inf)
        self._renew_at_s = -math.inf
        self._fault: WavegridError = NoAnswerError("no token came in time: check [kafka.sasl]")
        self._renewal = threading.Thread()
        self._lock = threading.Lock()

    def current(self) -> str:
        with self._lock:
            if self._clock() >= self._renew_at_s and not self._renewal.is_alive():
                self._renewal = threading.Thread(target=self._renew, name="token", daemon=True)
                self._renewal.start()
            renewal = self._renewal
        if renewal.is_alive():
            renewal.join(_WAIT_FOR_A_RENEWAL_S if self._usable() else _WAIT_WITH_NO_TOKEN_S)
        if text := self._usable():
            return text
        raise type(self._fault)(*self._fault.args)

    def token(self) -> str:
        """For the client, which tries a failed connection again."""
        try:
            return self.current()
        except WavegridError as error:
            raise KafkaConnectionError(str(error)) from None

    def extensions(self) -> dict[str, str]:
        return self._extensions

    def _usable(self) -> str:
        text, until_s = self._held
        return text if self._clock() < until_s else ""

    def _renew(self) -> None:
        asked_s = self._clock()
        try:
            text, life_s = self._fetch()
        except WavegridError as error:
            self._fault, self._renew_at_s = error, self._clock() + _RETRY_AFTER_S
            if self._usable():
                logs.warning("token_not_renewed", str(error))
            return
        # One that expired on its way to the broker would look like a permanent refusal.
        self._held = (text, asked_s + life_s - min(life_s / 5, 30))
        self._renew_at_s = asked_s + min(life_s / 2, _RENEW_WITHIN_S)


def tokens_for(sasl: SaslSettings) -> Tokens:
    """All the clients of a process share one token."""
    return _shared(sasl.model_dump_json())


@cache
def _shared(settings: str) -> Tokens:
    sasl = SaslSettings.model_validate_json(settings)
    fetch = _from_provider(sasl) if sasl.token_provider else _from_server(sasl)
    return Tokens(fetch, sasl.extensions or {})


def _from_server(sasl: SaslSettings) -> Callable[[], Token]:
    """The client credentials grant: RFC 6749, section 4.4."""
    url, client, secret = sasl.token_url, sasl.client_id, sasl.client_secret
    assert url and client and secret
    setting = "kafka.sasl.token_tls"
    tls = (sasl.token_tls or TlsSettings()).context(setting)
    server = Endpoint("the token server", url, tls, setting)
    wanted = {"grant_type": "client_credentials", "scope": sasl.scope, "audience": sasl.audience}
    form = urlencode({name: value for name, value in wanted.items() if value}).encode()

    def fetch() -> Token:
        password = secret.reveal("kafka.sasl.client_secret")
        status, answer = server.ask("", (quote_plus(client), quote_plus(password)), form)
        answer = answer if isinstance(answer, dict) else {}
        if status in (400, 401, 403):
            # Only the code is shown: a description may repeat what was sent.
            code = str(answer.get("error"))
            code = code if re.fullmatch(r"[a-z]+(_[a-z]+)+", code) else f"HTTP {status}"
            raise WavegridError(
                f"{server.name} refused the client {client!r} ({code}): "
                "check client_id, client_secret and scope in [kafka.sasl]"
            )
        if status != 200 or "access_token" not in answer:
            raise NoAnswerError(
                f"{server.name} gave no token (HTTP {status}): check kafka.sasl.token_url"
            )
        return _token(answer["access_token"], _number(answer.get("expires_in")), server.name)

    return fetch


def _from_provider(sasl: SaslSettings) -> Callable[[], Token]:
    name = f"kafka.sasl.token_provider {sasl.token_provider}"
    try:
        provider = pkgutil.resolve_name(sasl.token_provider or "")
    except Exception as error:
        raise WavegridError(
            f"{name} cannot be imported ({printable(str(error), 120)}): "
            "install it beside wavegrid, or put its folder on PYTHONPATH"
        ) from None

    def fetch() -> Token:
        try:
            given = provider(**sasl.token_options or {})
        except TypeError as error:
            cause = printable(str(error), 120)
            raise WavegridError(f"{name} failed ({cause}): check token_options") from None
        except Exception as error:
            # Its text is left out, since it may hold a secret.
            raise NoAnswerError(
                f"{name} raised {type(error).__name__}: call it yourself to see why"
            ) from None
        text, expiry = given if isinstance(given, tuple) and len(given) == 2 else (given, None)
        expiry_s = _number(expiry)
        if expiry_s and expiry_s > 1e11:  # As seconds, that is after the year 5000.
            expiry_s /= 1000
        return _token(text, expiry_s and expiry_s - time.time(), name)

    return fetch


def _token(text: Any, life_s: float | None, source: str) -> Token:
    if not isinstance(text, str) or not re.fullmatch(r"[!-~]+", text := text.strip()):
        raise WavegridError(f"{source} must give a token as text, with no spaces")
    if life_s is None:
        life_s = _UNSTATED_LIFE_S
        with suppress(ValueError, LookupError, TypeError):
            claims = orjson.loads(base64.urlsafe_b64decode(text.split(".")[1] + "=="))
            life_s = claims["exp"] - time.time()
    if life_s <= 0:
        raise NoAnswerError(f"{source} gave an expired token: check this machine's clock")
    return Token(text, life_s)


def _number(value: Any) -> float | None:
    with suppress(ValueError, TypeError):
        if math.isfinite(number := float(value)):
            return number
    return None
