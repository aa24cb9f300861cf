"""Operations that kafka-python's producer and consumer lack."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from kafka.errors import KafkaError


@contextmanager
def in_one_request(producer: Any) -> Iterator[None]:
    """Fault: each new batch wakes the producer's thread, which costs more than encoding a map."""
    network = producer._sender._client
    network.defer_wakeups = True
    try:
        yield
    finally:
        network.defer_wakeups = False
        network.wakeup()


def prefetch_metadata(producer: Any, topics: Collection[str]) -> None:
    """Fault: the first send to a topic blocks for its metadata, as does `partitions_for`."""
    for topic in topics:
        producer._sender.add_topic(topic)
    producer._sender.wakeup()


def close_producer(producer: Any, *, force: bool) -> None:
    """Fault: a `close` that times out leaves the thread running, to send old checkpoints later."""
    if force:
        producer._sender.force_close()
    with suppress(KafkaError):
        producer.close(timeout=5)


def set_fetch_wait(consumer: Any, wait_ms: int) -> None:
    """Fault: the time that a broker holds a fetch is fixed, whatever the timeout of the poll."""
    consumer._fetcher.config["fetch_max_wait_ms"] = wait_ms


def forget_assignment(assignor: Any) -> None:
    """Fault: a member that lost its partitions reports them as its own when it rejoins."""
    assignor.member_assignment = None
