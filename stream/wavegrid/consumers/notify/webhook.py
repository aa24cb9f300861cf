"""Posts one notification, and checks the settings for that."""

from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import urlsplit

import orjson

from wavegrid.broker.check import Finding
from wavegrid.consumers.notify.outbox import Outbox
from wavegrid.consumers.notify.state import State
from wavegrid.model import logs
from wavegrid.model.config.notify import NotifySettings
from wavegrid.model.config.settings import Settings
from wavegrid.model.errors import WavegridError
from wavegrid.model.web import LOOPBACK, Endpoint

_REFUSED = (400, 409, 413, 422)  # The fault is in this body, so a retry would only block the next.


class Webhook:
    """Follows no redirect, and never shows the URL or the token."""

    def __init__(self, settings: NotifySettings) -> None:
        self._settings, self._tls = settings, settings.tls.context("notify.tls")
        settings.reveal_url()
        settings.reveal_token()

    def post(self, body: Mapping[str, Any]) -> bool:
        """False if the body is refused. Raises `WavegridError` if a later attempt may work."""
        headers = {"Content-Type": "application/json", "Idempotency-Key": body["id"]}
        if token := self._settings.reveal_token():
            headers["Authorization"] = f"Bearer {token}"
        url = self._settings.reveal_url()
        endpoint = Endpoint("the webhook", url, self._tls, "notify.tls", secret=True)
        status, _ = endpoint.ask(form=orjson.dumps(body), more_headers=headers)
        if status in _REFUSED:
            logs.warning("notify_refused", f"the webhook refused it (HTTP {status})", id=body["id"])
            return False
        if 300 <= status < 400:
            raise WavegridError(f"the webhook redirects (HTTP {status}): set its final URL")
        if not 200 <= status < 300:
            raise WavegridError(f"the webhook answered HTTP {status}: check its URL and token")
        return True


def check_notify(settings: Settings) -> Iterator[Finding]:
    """Sends nothing."""
    if (notify := settings.notify) is None:
        return
    try:
        Webhook(notify)
        Outbox(settings, notify, State())
    except WavegridError as error:
        yield Finding("error", str(error))
        return
    url = urlsplit(notify.reveal_url())
    if url.scheme == "http" and url.hostname not in LOOPBACK:
        yield Finding("warning", "notify.url is not https, so it and its token travel unencrypted")
    else:
        yield Finding("ok", "notify.url is well formed")
