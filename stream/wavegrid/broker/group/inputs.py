"""A stage's input topics, with one number for each of their partitions."""

from collections.abc import Sequence
from typing import Any

from kafka import TopicPartition

from wavegrid.broker.topics import Topic

_NUMBERS_PER_TOPIC = 1 << 31  # Kafka's partition numbers are below this.


class Inputs:
    """The loop identifies a partition by this number. For the first topic, it is Kafka's own."""

    def __init__(self, topics: Sequence[Topic]) -> None:
        self._topics = topics
        self.names = [topic.name for topic in topics]

    def number(self, tp: Any) -> int:
        return self.names.index(tp.topic) * _NUMBERS_PER_TOPIC + tp.partition

    def topic(self, number: int) -> Topic:
        return self._topics[number // _NUMBERS_PER_TOPIC]

    def topic_partition(self, number: int) -> Any:
        return TopicPartition(self.topic(number).name, number % _NUMBERS_PER_TOPIC)

    def label(self, number: int) -> str:
        """For metrics. It names the topic only if there are several."""
        topic, partition = self.topic_partition(number)
        return f"{topic}:{partition}" if len(self._topics) > 1 else str(partition)

    def log_fields(self, number: int) -> dict[str, object]:
        return dict(self.topic_partition(number)._asdict())
