"""Classifies kafka-python's errors as permanent, each with its remedy, or as temporary."""

from collections.abc import Iterator
from contextlib import contextmanager

from kafka import errors

from wavegrid.model.config.kafka import KafkaSettings
from wavegrid.model.errors import WavegridError

_REMEDIES = (
    (errors.SaslAuthenticationFailedError, "refused the password or token: check [kafka.sasl]"),
    (
        errors.GroupAuthorizationFailedError,
        "denied access to the group ({error}): grant this user Read on it",
    ),
    (
        errors.AuthorizationError,
        "denied access ({error}): grant this user the ACLs that `wavegrid check` names",
    ),
    (errors.InvalidSessionTimeoutError, "does not allow this kafka.session_timeout_s"),
    (
        (errors.InconsistentGroupProtocolError, errors.InvalidGroupIdError),
        "has another program in this consumer group, or refuses its name: change kafka.group",
    ),
    (
        errors.GroupMaxSizeReachedError,
        "allows no more members in this group: run fewer workers, or raise group.max.size",
    ),
    (
        (errors.OffsetMetadataTooLargeError, errors.InvalidCommitOffsetSizeError),
        "refused a commit as too large: raise the broker's offset.metadata.max.bytes",
    ),
    (
        (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError),
        "refused a message as too large ({error}): raise max.message.bytes on wavegrid's topics "
        "to kafka.max_message_bytes",
    ),
    (
        (errors.UnsupportedCompressionTypeError, errors.UnsupportedForMessageFormatError),
        'refused the codec: set kafka.compression to "gzip", "lz4" or "none"',
    ),
    (
        errors.InvalidTimestampError,
        "refused a record's timestamp ({error}): check this machine's clock, and that the topics' "
        "message.timestamp.before.max.ms allows an hour",
    ),
    (
        errors.InvalidRecordError,
        "refused a record ({error}): see that the topic has cleanup.policy=delete, and that its "
        "message.timestamp.before.max.ms allows an hour",
    ),
    (
        (errors.InvalidTopicError, errors.InvalidRequiredAcksError, errors.PolicyViolationError),
        "does not allow this use of a topic ({error}): ask its operator, or name another topic",
    ),
    (
        (errors.UnsupportedVersionError, errors.IncompatibleBrokerVersion),
        "lacks a request that wavegrid needs ({error}): use the address of a Kafka broker",
    ),
)


def is_permanent(error: BaseException) -> bool:
    """Whether a retry would fail in the same way."""
    return any(isinstance(error, kind) for kind, _ in _REMEDIES)


class BrokerUnavailableError(WavegridError):
    """The cluster did not answer, or closed the connection. A later retry may succeed."""


@contextmanager
def explained(settings: KafkaSettings) -> Iterator[None]:
    """Converts a kafka-python error to a `WavegridError` or a `BrokerUnavailableError`."""
    try:
        yield
    except errors.KafkaError as error:
        broker, text = f"Kafka at {settings.bootstrap_servers}", str(error)[:300]
        for kind, remedy in _REMEDIES:
            if isinstance(error, kind):
                raise WavegridError(f"{broker} {remedy.format(error=text)}") from None
        raise BrokerUnavailableError(f"{broker} failed: {text}") from None
