"""Refuses a version of kafka-python that lacks the private members which the patches use."""

from functools import cache
from importlib.metadata import version
from operator import attrgetter
from types import SimpleNamespace

from wavegrid.model.errors import WavegridError

_OLDEST, _TOO_NEW = (3, 0, 13), (3, 1)
REQUIREMENT = "kafka-python>=3.0.13,<3.1"

# What is used beyond the client's documented interface, by module and class.
_PARTS = {
    "kafka.consumer.fetcher": ["Fetcher.PartitionRecords.take", "Fetcher._parse_fetched_data"],
    "kafka.producer.sender": ["Sender.force_close", "Sender.add_topic", "Sender.wakeup"],
    "kafka.net.manager": [
        "KafkaConnectionManager.call_soon",
        "KafkaConnectionManager.send",
        "KafkaConnectionManager._build_transport",
        "KafkaConnectionManager._connect",
    ],
    "kafka.net.connection": [
        "KafkaConnection._get_api_versions",
        "KafkaConnection._sasl_authenticate",
    ],
    "kafka.net.transport": ["KafkaTCPTransport._sock_recv"],
    "kafka.cluster": ["ClusterMetadata.metadata_request", "ClusterMetadata.update_metadata"],
}


@cache
def require_supported_client() -> None:
    found = version("kafka-python")
    try:
        supported = _OLDEST <= tuple(map(int, found.split(".")[:3])) < _TOO_NEW and _works()
    except Exception:
        supported = False
    if not supported:
        raise WavegridError(
            f"this wavegrid does not fit kafka-python {found}: install '{REQUIREMENT}', or 3.0.13"
        )


def _works() -> bool:
    """A later patch release may have changed private members, so this parses a test batch."""
    from importlib import import_module

    from kafka import TopicPartition
    from kafka.record.default_records import DefaultRecordBatchBuilder

    from wavegrid.broker.patches.batches import records_in

    for module, names in _PARTS.items():
        attrgetter(*names)(import_module(module))
    builder = DefaultRecordBatchBuilder(2, 1, False, -1, -1, -1, 1 << 20)
    sent = [(n, 1000 + n, b"key", bytes(200), [("name", b"value")]) for n in range(2)]
    for record in sent:
        builder.append(*record)
    fetched = SimpleNamespace(records=bytes(builder.build()), aborted_transactions=None)
    records, end = records_in(TopicPartition("topic", 0), 0, fetched)
    fields = attrgetter("offset", "timestamp", "key", "value", "headers")
    return (list(map(fields, records)), end) == (sent, len(sent))
