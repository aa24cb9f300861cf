"""One JSON request to a service beside Kafka: a token server, a schema registry or a webhook."""

import base64
import ssl
from collections.abc import Mapping
from http.client import HTTPException
from typing import Any
from urllib.parse import urlsplit
from urllib.request import (
    HTTPErrorProcessor,
    HTTPSHandler,
    ProxyHandler,
    Request,
    build_opener,
)

import orjson

from wavegrid.model.errors import WavegridError
from wavegrid.model.text import printable

_TIMEOUT_S = 5.0
_MAX_ANSWER_BYTES = 4 << 20
LOOPBACK = ("localhost", "127.0.0.1", "::1")


class NoAnswerError(WavegridError):
    """The service is unreachable or busy. A later attempt may work."""


class _AnyStatus(HTTPErrorProcessor):
    """Returns every response as it is. Following a redirect would send the password elsewhere."""

    def http_response(self, request: Request, response: Any) -> Any:
        return response

    https_response = http_response


class Endpoint:
    """An HTTP endpoint. Errors begin with `name`, and refer to `tls_setting` for certificates."""

    def __init__(
        self, name: str, url: str, tls: ssl.SSLContext, tls_setting: str, *, secret: bool = False
    ) -> None:
        """No error shows a `secret` URL, or text from the server that could repeat it."""
        self.name = name if secret else f"{name} at {url}"
        self._url, self._tls_setting, self._secret = url, tls_setting, secret
        proxies = ProxyHandler({} if urlsplit(url).hostname in LOOPBACK else None)
        self._opener = build_opener(proxies, HTTPSHandler(context=tls), _AnyStatus)

    def ask(
        self,
        path: str = "",
        login: tuple[str, str] | None = None,
        form: bytes | None = None,
        more_headers: Mapping[str, str] | None = None,
    ) -> tuple[int, Any]:
        """The status, and the JSON or else None."""
        headers = {"Accept": "application/json", "User-Agent": "wavegrid", **(more_headers or {})}
        if login:
            headers["Authorization"] = (
                "Basic " + base64.b64encode(":".join(login).encode()).decode()
            )
        try:
            request = Request(self._url + path, form, headers)
            with self._opener.open(request, None, _TIMEOUT_S) as answer:
                status, body = answer.status, answer.read(_MAX_ANSWER_BYTES)
        except (OSError, HTTPException, ValueError) as error:
            cause = getattr(error, "reason", error)
            if isinstance(cause, ssl.SSLCertVerificationError):
                raise WavegridError(
                    f"{self.name} has a certificate that is expired, not trusted or for another "
                    f"name: check {self._tls_setting}.ca_file"
                ) from None
            if self._secret:
                cause = getattr(cause, "strerror", None) or type(cause).__name__
            raise NoAnswerError(f"{self.name} did not answer ({printable(str(cause))})") from None
        if status >= 500 or status in (408, 429):
            raise NoAnswerError(f"{self.name} did not answer (HTTP {status})")
        try:
            return status, orjson.loads(body)
        except ValueError:
            return status, None
