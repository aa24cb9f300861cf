"""Replacements for kafka-python's network classes, for its `kafka_client` option."""

import time
from collections import deque
from typing import Any

from kafka.errors import KafkaConnectionError, SaslAuthenticationFailedError
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector

# The last version that Event Hubs is known to answer: https://github.com/dpkp/kafka-python/issues/2602
_FALLBACK_API_VERSIONS = 2


class _Manager(KafkaConnectionManager):  # type: ignore[misc]
    errors: deque[Exception]
    _api_versions_failed = False

    async def _connect(self, node: Any, conn: Any, **options: Any) -> None:
        """Fault: a failed bootstrap raises a bare timeout, whatever the cause."""
        connection_lost = conn.connection_lost

        def record_cause(error: Exception | None) -> None:
            if error:
                self.errors.append(error)
            connection_lost(error)

        conn.connection_lost = record_cause
        self._fall_back_to_older_api_versions(conn)
        _reconnect_if_reauthentication_fails(conn)
        await super()._connect(node, conn, **options)

    def _fall_back_to_older_api_versions(self, conn: Any) -> None:
        """Fault: if a broker disconnects on an ApiVersions request, the same version is retried."""
        get_api_versions = conn._get_api_versions

        async def negotiate(timeout_at: float | None = None) -> None:
            if self._api_versions_failed:
                # The versions that an earlier connection found would override this choice.
                conn.broker_version_data, conn._api_versions_idx = None, _FALLBACK_API_VERSIONS
            try:
                await get_api_versions(timeout_at)
            except Exception:
                self._api_versions_failed = True
                raise

        conn._get_api_versions = negotiate

    async def _build_transport(self, node: Any, timeout_at: float | None = None) -> Any:
        """Fault: data that is read together with a disconnect is dropped, as a login error is."""
        transport = await super()._build_transport(node, timeout_at)
        receive, disconnect = transport._sock_recv, None

        def data_first() -> tuple[bytes, Exception | None]:
            nonlocal disconnect
            data, disconnect = (b"", disconnect) if disconnect else receive()
            return data, None if data else disconnect

        transport._sock_recv = data_first
        return transport


def _reconnect_if_reauthentication_fails(conn: Any) -> None:
    """Fault: a refused re-authentication fails the waiting requests as a wrong password does.

    Kafka refuses a valid token whose principal has changed, but accepts it on a new connection.
    Credentials that are really wrong are refused on the new connection too.
    """
    authenticate = conn._sasl_authenticate

    async def log_in(timeout_at: float | None = None) -> None:
        first = conn.initializing
        try:
            await authenticate(timeout_at)
        except SaslAuthenticationFailedError:
            if first:
                raise
            raise KafkaConnectionError("re-authentication was refused: reconnecting") from None

    conn._sasl_authenticate = log_in


class NetClient(KafkaNetClient):  # type: ignore[misc]
    defer_wakeups = False

    def __init__(self, errors: deque[Exception], **config: Any) -> None:
        """The cause of each lost connection is appended to `errors`."""
        net = NetworkSelector(**config)
        super().__init__(net, _Manager(net, **config))
        self._manager.errors = errors
        # Fault: this option is accepted but ignored. A metadata request would then create a
        # missing topic, with the broker's settings in place of ours.
        self.cluster.config["allow_auto_create_topics"] = False

    def poll(self, timeout_ms: float | None = None, future: Any = None) -> Any:
        """Fault: a producer's thread busy-waits while a partition has no reachable leader."""
        if future is None and (timeout_ms == 0 or self.cluster.need_update):
            time.sleep(0.001)
        return super().poll(timeout_ms, future)

    def wakeup(self) -> None:
        if not self.defer_wakeups or self.cluster.need_update:  # A send may wait for metadata.
            super().wakeup()
