"""One JSON request to a service beside Kafka: a token server or a schema registry."""

import base64
import ssl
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
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


class NoAnswerError(WavegridError):
    """The service is unreachable or busy. A later attempt may work."""


class _AnyStatus(HTTPErrorProcessor):
    """Returns every response as it is. Following a redirect would send the password elsewhere."""

    def http_response(self, request: Request, response: Any) -> Any:
        return response

    https_response = http_response


class Endpoint:
    """An HTTP endpoint. Errors begin with `name`, and refer to `tls_setting` for certificates."""

    def __init__(self, name: str, url: str, tls: ssl.SSLContext, tls_setting: str) -> None:
        self.name, self._url, self._tls_setting = f"{name} at {url}", url, tls_setting
        proxies = ProxyHandler({} if urlsplit(url).hostname in _LOOPBACK else None)
        self._opener = build_opener(proxies, HTTPSHandler(context=tls), _AnyStatus)

    def ask(
        self, path: str = "", login: tuple[str, str] | None = None, form: bytes | None = None
    ) -> tuple[int, Any]:
        """The status, and the JSON or else None."""
        headers = {"Accept": "application/json", "User-Agent": "wavegrid"}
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
            raise NoAnswerError(f"{self.name} did not answer ({printable(str(cause))})") from None
        if status >= 500 or status in (408, 429):
            raise NoAnswerError(f"{self.name} did not answer (HTTP {status})")
        try:
            return status, orjson.loads(body)
        except ValueError:
            return status, None
