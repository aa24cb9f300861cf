"""A consumer's membership of its group, and a lease that confirms it.

Kafka reassigns a member's partitions one session timeout after the last request from that
member, and it accepts a commit only from a member. So a commit that succeeds is a lease: until
that timeout has passed, nobody else can own these partitions. Nothing is sent without one.
"""

import math
import time
from collections import deque
from typing import Any

from kafka import ConsumerRebalanceListener, OffsetAndMetadata, errors
from kafka.coordinator.assignors.cooperative_sticky import CooperativeStickyAssignor
from kafka.structs import MemberState

from wavegrid.broker.connect import FETCH_WAIT_MS, open_consumer
from wavegrid.broker.faults import BrokerUnavailableError
from wavegrid.broker.group.inputs import Inputs
from wavegrid.broker.patches.clients import forget_assignment, set_fetch_wait
from wavegrid.broker.patches.leaders import Leaders
from wavegrid.model.config.kafka import KafkaSettings

_LEASE_SHARE = 0.9  # Of the session timeout. The rest is for a message to reach the broker.
_RENEW_SHARE = 0.25
_RETRY_S = 0.2
_METADATA_WITHIN_S = 20.0


class Membership(ConsumerRebalanceListener):  # type: ignore[misc]
    """The client calls the `on_` methods on its own thread, during a poll. They must not block."""

    def __init__(self, settings: KafkaSettings, group: str, inputs: Inputs) -> None:
        self.changes: deque[tuple[str, int]] = deque()
        """("assigned" or "revoked" or "lost", partition), in order."""
        self.offsets: dict[int, int] = {}
        """What may be committed, for each partition that is owned."""
        self._inputs, self._session_s = inputs, settings.session_timeout_s
        self._renewed_at = self._tried_at = -math.inf
        self._assignor = CooperativeStickyAssignor()
        self.consumer = open_consumer(
            settings,
            group_id=group,
            auto_offset_reset="none",
            partition_assignment_strategy=[self._assignor],
            session_timeout_ms=int(1000 * self._session_s),
            heartbeat_interval_ms=min(int(100 * self._session_s), 1000),
            max_poll_records=10_000,
            # A frozen coordinator is looked for elsewhere only once a request to it times out.
            request_timeout_ms=10_000,
        )
        self._leaders = Leaders(self.consumer, inputs.names)

    def join(self) -> None:
        self.consumer.subscribe(self._inputs.names, listener=self)
        # A leader that has not yet seen the topic would assign nothing, and start over.
        self._leaders.finish(self._leaders.metadata(), _METADATA_WITHIN_S, "reading the metadata")

    def poll(self, timeout_ms: int) -> dict[Any, list[Any]]:
        self._leaders.refresh()
        wait_ms = max(timeout_ms, FETCH_WAIT_MS) if timeout_ms else 0
        set_fetch_wait(self.consumer, wait_ms)
        return self.consumer.poll(timeout_ms=timeout_ms)

    def on_partitions_assigned(self, assigned: set[Any]) -> None:
        for each in assigned:
            self.consumer.pause(each)
            self.consumer.seek(each, 0)  # Or the client would reset the offset before it is loaded.
            self.changes.append(("assigned", self._inputs.number(each)))

    def on_partitions_revoked(self, revoked: set[Any]) -> None:
        self.changes.extend(("revoked", self._inputs.number(each)) for each in revoked)

    def on_partitions_lost(self, lost: set[Any]) -> None:
        forget_assignment(self._assignor)
        self._renewed_at = -math.inf
        self.changes.extend(("lost", self._inputs.number(each)) for each in lost)

    @property
    def stable(self) -> bool:
        return self.consumer.group_metadata().state == MemberState.STABLE

    def renew_lease(self) -> bool:
        """Renews the lease if that is due. Returns whether it is valid."""
        now = time.monotonic()
        due = now - self._renewed_at > _RENEW_SHARE * self._session_s
        if due and now - self._tried_at > _RETRY_S:
            self.commit()
        return self.leased

    @property
    def leased(self) -> bool:
        return time.monotonic() - self._renewed_at < _LEASE_SHARE * self._session_s

    def confirm(self) -> bool:
        """Starts the lease anew, for partitions that the last commit did not cover."""
        self._renewed_at = -math.inf
        return self.commit()

    def require(self) -> None:
        if not self.renew_lease() and not self.commit():
            raise BrokerUnavailableError("this worker cannot confirm its group membership")

    def commit(self) -> bool:
        # The topic's id goes with each offset, which means nothing in a recreated topic.
        offsets = {
            self._inputs.topic_partition(partition): OffsetAndMetadata(
                offset, self._inputs.topic(partition).id
            )
            for partition, offset in self.offsets.items()
        }
        asked_at = time.monotonic()
        try:
            self.consumer.commit(offsets, timeout_ms=1000 * _RENEW_SHARE * self._session_s)
        except errors.CommitFailedError:
            if not self.stable:
                self._renewed_at = -math.inf
            return False
        except (errors.RetriableError, errors.KafkaTimeoutError, errors.RebalanceInProgressError):
            return False
        finally:
            self._tried_at = time.monotonic()
        self._renewed_at = asked_at
        return True
