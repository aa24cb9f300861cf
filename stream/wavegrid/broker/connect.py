"""Opens clients with the configured security. If that fails, the error names the cause."""

import random
import time
from collections import deque
from collections.abc import Iterator
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.errors import (
    KafkaError,
    KafkaProtocolError,
    SaslAuthenticationFailedError,
    UnsupportedSaslMechanismError,
)

from wavegrid.broker.faults import BrokerUnavailableError
from wavegrid.broker.patches.connections import NetClient
from wavegrid.broker.patches.version_check import require_supported_client
from wavegrid.broker.tokens import tokens_for
from wavegrid.model import logs
from wavegrid.model.config.kafka import KafkaSettings
from wavegrid.model.errors import WavegridError
from wavegrid.model.web import NoAnswerError

# While idle partitions hold a fetch open, a busy one on the same broker cannot be fetched.
FETCH_WAIT_MS = 100
# The client retries a wrong password until its time is up, so the first attempt is a short one.
_FIRST_ATTEMPT_S = 2.0
# Event Hubs needs over 20 s. Any longer only delays the retry after a broker has frozen.
_REQUEST_TIMEOUT_MS = 21_000
_ERRORS_KEPT = 100
_last_to_answer: dict[str, list[str]] = {}


def open_admin(settings: KafkaSettings) -> Any:
    return _open(KafkaAdminClient, settings, {"request_timeout_ms": _REQUEST_TIMEOUT_MS})


def open_consumer(settings: KafkaSettings, **options: Any) -> Any:
    defaults = {
        "enable_auto_commit": False,
        "auto_offset_reset": "earliest",
        "isolation_level": "read_committed",
        "metrics_enabled": False,
        "metadata_max_age_ms": 30_000,
        "fetch_max_wait_ms": FETCH_WAIT_MS,
        "max_partition_fetch_bytes": 2 << 20,
        "fetch_max_bytes": 8 << 20,
        # A broker sends one batch of any size, and by default takes none larger than this.
        "receive_message_max_bytes": 110 << 20,
    }
    return _open(KafkaConsumer, settings, defaults | options)


def open_producer(settings: KafkaSettings, **options: Any) -> Any:
    defaults = {
        "compression_type": None if settings.compression == "none" else settings.compression,
        "max_request_size": settings.max_message_bytes,
        "metrics_enabled": False,
        "linger_ms": 30,
        "batch_size": 256 << 10,
        "max_block_ms": 15_000,
        "request_timeout_ms": _REQUEST_TIMEOUT_MS,
        "delivery_timeout_ms": 45_000,
    }
    options = defaults | options
    try:
        return _open(KafkaProducer, settings, options)
    except ValueError:  # The client's error for zstd on a broker older than Kafka 2.1
        if options["compression_type"] != "zstd":
            raise
    producer = _open(KafkaProducer, settings, options | {"compression_type": "lz4"})
    logs.warning("zstd_unsupported", "the broker is too old for zstd, so lz4 is used")
    return producer


def _open(kind: Any, settings: KafkaSettings, options: dict[str, Any]) -> Any:
    require_supported_client()
    connections: list[Any] = []
    faults: deque[Exception] = deque(maxlen=_ERRORS_KEPT)

    def connection(**config: Any) -> Any:
        connections.append(NetClient(faults, **config, socket_connection_setup_timeout_ms=4000))
        return connections[-1]

    common = {
        "client_id": "wavegrid",
        "reconnect_backoff_max_ms": 1000,
        # Azure drops a connection that is idle for 240 s, without notifying either end.
        "connections_max_idle_ms": 180_000,
        "kafka_client": connection,
    }
    options = common | _security(settings) | options
    for addresses, attempt_s in _attempts(settings):
        try:
            client = kind(
                bootstrap_servers=addresses, bootstrap_timeout_ms=1000 * attempt_s, **options
            )
            _last_to_answer[settings.bootstrap_servers] = addresses
            return client
        except KafkaError as error:
            faults.append(error)
            connections.pop().close()  # A client that fails to open leaves its thread running.
        except ValueError:
            while connections:
                connections.pop().close()
            raise
        if refusal := _permanent_cause(settings, faults):
            raise WavegridError(f"Kafka at {settings.bootstrap_servers} {refusal}")
    disconnected = any("disconnected" in str(fault) or "reset" in str(fault) for fault in faults)
    # A TLS listener first sends an alert, which a client without TLS takes for a broken frame.
    disconnected |= any(isinstance(fault, KafkaProtocolError) for fault in faults)
    remedy = (
        "it disconnected, so check that [kafka.tls] and [kafka.sasl] match its listener"
        if disconnected
        else "check the address, and that the broker is running"
    )
    raise BrokerUnavailableError(
        f"Kafka at {settings.bootstrap_servers} did not answer within "
        f"{settings.connect_timeout_s:g} s: {remedy}"
    )


def _attempts(settings: KafkaSettings) -> Iterator[tuple[list[str], float]]:
    """The client spends a whole attempt on an unreachable address, so each is also tried alone."""
    addresses = settings.bootstrap_servers.split(",")
    choices = [addresses]
    if len(addresses) > 1:
        choices += [[address] for address in random.sample(addresses, len(addresses))]
    choices.sort(key=lambda choice: choice != _last_to_answer.get(settings.bootstrap_servers))
    deadline = time.monotonic() + settings.connect_timeout_s
    attempt_s = min(_FIRST_ATTEMPT_S, settings.connect_timeout_s / len(choices))
    while True:
        for choice in choices:
            if (left_s := deadline - time.monotonic()) <= 0:
                return
            yield choice, min(attempt_s, left_s)
        attempt_s *= 2


def _permanent_cause(settings: KafkaSettings, faults: deque[Exception]) -> str | None:
    """A cause that no retry will fix, in our own words: the client's may quote a secret."""
    for fault in faults:
        text = str(fault).upper()
        if settings.sasl and isinstance(fault, SaslAuthenticationFailedError):
            if settings.sasl.password is None:
                return "refused the token: check its issuer, audience and scope, and [kafka.sasl]"
            return f"refused the password of {settings.sasl.username!r}: check [kafka.sasl]"
        if settings.sasl and isinstance(fault, UnsupportedSaslMechanismError):
            return f"does not offer {settings.sasl.mechanism}: check kafka.sasl.mechanism"
        if "CERTIFICATE_VERIFY_FAILED" in text and "MISMATCH" in text:
            return "has a certificate for another name: use that name in bootstrap_servers"
        if "CERTIFICATE_VERIFY_FAILED" in text:
            return "has a certificate that is expired or not trusted: check kafka.tls.ca_file"
        if "ALERT" in text and ("CERTIFICATE" in text or "UNKNOWN_CA" in text):
            return "wants a client certificate that it trusts: check kafka.tls.cert_file"
    return None


def _security(settings: KafkaSettings) -> dict[str, Any]:
    transport = "SSL" if settings.tls else "PLAINTEXT"
    options: dict[str, Any] = {"security_protocol": transport}
    if settings.tls:
        options["ssl_context"] = settings.tls.context("kafka.tls")
    if not (sasl := settings.sasl):
        return options
    options |= {"security_protocol": f"SASL_{transport}", "sasl_mechanism": sasl.mechanism}
    if sasl.password:
        password = sasl.password.reveal("kafka.sasl.password")
        return options | {"sasl_plain_username": sasl.username, "sasl_plain_password": password}
    tokens, deadline = tokens_for(sasl), time.monotonic() + settings.connect_timeout_s
    while True:
        try:
            tokens.current()  # Inside the client, a refusal would show only as a timeout.
            return options | {"sasl_oauth_token_provider": tokens}
        except NoAnswerError as error:
            if time.monotonic() > deadline:
                raise BrokerUnavailableError(str(error)) from None
            time.sleep(0.2)
