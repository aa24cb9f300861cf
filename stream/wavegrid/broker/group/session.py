"""One session in a consumer group: read, work, checkpoint, commit.

This order prevents data loss: the broker acknowledges the outputs, then the checkpoints, and only
then is the offset committed. A partition that is taken away is simply dropped. Its next owner
starts from the checkpoint, and repeats a few messages with the same ids.

The loop waits for the group's coordinator, and for no partition.
"""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress

from kafka import errors

from wavegrid.broker.connect import open_consumer
from wavegrid.broker.faults import BrokerUnavailableError
from wavegrid.broker.group.handover import read_moved_records
from wavegrid.broker.group.health import Health
from wavegrid.broker.group.inputs import Inputs
from wavegrid.broker.group.lag_monitor import LagMonitor
from wavegrid.broker.group.membership import Membership
from wavegrid.broker.group.metrics import GroupMetrics
from wavegrid.broker.group.outbox import Outbox
from wavegrid.broker.group.owned_partition import OwnedPartition
from wavegrid.broker.group.partition_loader import Loaded, PartitionLoader
from wavegrid.broker.group.stage import Stage, slice_s
from wavegrid.broker.group.stalls import STALLED_AFTER_S, Stall, Stalls
from wavegrid.broker.group.state_topic import StateTopic
from wavegrid.broker.patches.leaders import Leaders
from wavegrid.broker.topics import Topic
from wavegrid.model import logs
from wavegrid.model.config.settings import Settings

# One iteration of the loop costs a third of a tick, even with nothing to do.
_IDLE_POLL_S = 0.5
_SAVE_WAITS_S = 5.0
_CLOSE_TIMEOUT_MS = 2000
_GIVE_UP_AFTER_S = 90.0
_BROKER_TIMEOUT_S = 30.0  # The known brokers may all have been replaced.
_REVOKE_WITHIN_S = 1.0
_DRAIN_WITHIN_S = 8.0
_CHECKPOINT_WITHIN_S = 8.0
_DELIVER_WITHIN_S = 5.0


class Session:
    def __init__(
        self,
        stage: Stage,
        settings: Settings,
        topics: dict[str, Topic],
        metrics: GroupMetrics,
        health: Health,
    ) -> None:
        self._stage, self._metrics, self._health = stage, metrics, health
        self._topics, self._inputs = topics, Inputs([topics[name] for name in stage.inputs])
        state = topics.get(settings.kafka.topics.state)
        self._state = StateTopic(state, stage.group) if state else None
        service = settings.service
        self._save_every_s = service.checkpoint_every_s if stage.keys else service.commit_every_s
        self._owned: dict[int, OwnedPartition] = {}
        self._stalls = Stalls(stage.name, self._inputs, metrics)
        self._busy = self._idle = self._stopping = False
        self._worked_at = self._idle_at = time.monotonic()
        with ExitStack() as clients:
            self._member = Membership(settings.kafka, stage.group, self._inputs)
            self._consumer = self._member.consumer
            clients.callback(self._consumer.close, timeout_ms=_CLOSE_TIMEOUT_MS)
            # A request on the group's own connection would wait behind its open fetch.
            second = open_consumer(settings.kafka, max_in_flight_requests_per_connection=1000)
            self._leaders = Leaders(clients.enter_context(closing(second)), topics)
            self._outbox = Outbox(settings.kafka, topics)
            clients.callback(self._outbox.reset_producer)
            self._loader = PartitionLoader(
                stage, self._inputs, self._state, self._leaders, self._consumer
            )
            self._monitor = LagMonitor(self._inputs, self._leaders, self._consumer, self._owned)
            self._member.join()
            self._clients = clients.pop_all()

    def run_once(self) -> None:
        """One poll, and a slice of work."""
        self._leaders.refresh()
        self._poll()
        self._outbox.collect()
        self._monitor.require_unchanged(self._topics)
        # The client throws away a join that completes between two polls, so no work until then.
        working = self._member.stable and self._open_loaded() and self._member.renew_lease()
        if working:
            lags = self._monitor.measure(idle=self._idle_s > 0, busy=self._busy)
            for partition, lag in lags.items():
                self._metrics.lag.labels(self._stage.name, self._inputs.label(partition)).set(lag)
            self._note_stalls()
            self._work()
            self._deliver()
        elif self._outbox.in_flight and not self._member.leased:
            self._outbox.reset_producer()
        now = time.monotonic()
        self._idle = not working or (self._drained and not self._busy)
        if self._idle:
            self._idle_at, self._busy = now, False
        self._metrics.behind.labels(self._stage.name).set(now - self._idle_at)
        whole = not (self._stalls.current or self._loader.since or self._stopping)
        self._health.ready = working and whole and self._leaders.connected
        if working:
            self._worked_at = now
        elif now - self._worked_at > _GIVE_UP_AFTER_S:
            raise BrokerUnavailableError(f"not a member of the group for {_GIVE_UP_AFTER_S:g} s")
        if self._leaders.silent_s > _BROKER_TIMEOUT_S and not working:
            raise BrokerUnavailableError(f"no broker has answered for {_BROKER_TIMEOUT_S:g} s")

    def finish(self) -> None:
        """Saves what can be finished in time. The next owner reads the rest again."""
        self._stopping = True
        if not self._owned:
            return
        self._member.require()
        self._monitor.request_final_ends()
        deadline = time.monotonic() + _DRAIN_WITHIN_S
        while not self._drained and time.monotonic() < deadline:
            self.run_once()
        # A checkpoint that is under way does not cover what has been read since it began.
        rounds = {
            owned: 1 if owned.checkpoint_offset is None else 2
            for owned in self._owned.values()
            if not owned.in_handover
        }

        def saved() -> bool:
            for owned in rounds:
                if rounds[owned] and not owned.save and not self._outbox.full(owned.queue):
                    self._busy |= owned.task.work(time.time(), time.monotonic() - self._idle_at)
                    rounds[owned] -= owned.prepare_checkpoint()
            return not any(rounds[owned] or owned.save for owned in rounds)

        self._deliver_until(saved, _CHECKPOINT_WITHIN_S)
        self._member.require()
        for owned in self._owned.values():
            saved_all = rounds.get(owned) == 0 and not owned.save
            owned.task.close(
                time.time(), graceful=saved_all and owned.at_the_end and owned.needs_records
            )
        queues = [owned.queue for owned in self._owned.values()]
        self._deliver_until(lambda: not any(queue.bytes for queue in queues), _DELIVER_WITHIN_S)

    def close(self) -> None:
        self._health.ready = False
        self._outbox.reset_producer()
        for partition in list(self._owned):
            self._drop(partition)
        self._stalls.update({}, set())
        with suppress(errors.KafkaError):
            self._clients.close()

    @property
    def _drained(self) -> bool:
        """Nothing more can be read for now."""
        return all(
            owned.at_the_end
            or self._monitor.stall(partition)
            or (partition in self._stalls.current and self._outbox.full(owned.queue))
            for partition, owned in self._owned.items()
        )

    @property
    def _idle_s(self) -> float:
        """Seconds until the loop has work to do, unless a new record arrives."""
        owned = self._owned.values()
        if self._stopping or self._loader.since or not all(each.at_the_end for each in owned):
            return 0.0
        return min((each.task.due_s for each in owned), default=math.inf) - time.time()

    def _wait_s(self) -> float:
        owned = self._owned.values()
        if not self._member.stable:
            return 0.5
        if self._busy:
            return 0.0
        loading = self._loader.since.keys() - self._stalls.current.keys()
        if loading or any(each.in_handover for each in owned):
            return 0.01
        if (idle_s := self._idle_s) > 0 and all(each.is_idle for each in owned):
            return min(idle_s, _IDLE_POLL_S, self._save_every_s)
        return 0.05

    def _poll(self) -> None:
        for partition in self._owned:
            wanted = self._monitor.wanted(partition)
            toggle = self._consumer.resume if wanted else self._consumer.pause
            toggle(self._monitor.topic_partition(partition))
        wait_s = self._wait_s()
        batches = self._member.poll(math.ceil(1000 * wait_s))
        if self._idle:
            self._idle_at = min(self._idle_at + wait_s, time.monotonic())
        while self._member.changes:
            change, partition = self._member.changes.popleft()
            if change == "assigned":
                self._loader.add(partition)
            else:
                self._drop(partition, wait_for_acks=change == "revoked")
                logs.info(change, "partition released", **self._fields(partition))
        for tp, records in batches.items():
            self._owned[self._inputs.number(tp)].receive(records)
            self._metrics.records.labels(self._stage.name).inc(len(records))

    def _open_loaded(self) -> bool:
        """Opens the partitions that are loaded."""
        if self._stopping or not (ready := self._loader.step()):
            return True
        for loaded in ready:
            self._open(loaded)
        self._metrics.partitions.labels(self._stage.name).set(len(self._owned))
        return self._member.confirm()

    def _open(self, loaded: Loaded) -> None:
        partition, assignment, lost, sources = loaded
        start, name = assignment.start_offset, self._stage.name
        shared = not self._stage.independent_partitions and self._owned
        queue = next(iter(self._owned.values())).queue if shared else self._outbox.add_queue()
        # Spread out, so that the partitions do not all stop for their checkpoints at once.
        share = (assignment.partition + 1) / self._inputs.topic(partition).partitions
        save_at = time.monotonic() + self._save_every_s * share
        handover = read_moved_records(self._leaders, assignment.topic, sources) if sources else None
        task = self._stage.open(assignment, queue.put)
        self._owned[partition] = OwnedPartition(task, queue, start, save_at, handover)
        self._member.offsets[partition] = start
        self._consumer.seek(self._monitor.topic_partition(partition), start)
        self._metrics.lost.labels(name).inc(lost)
        self._metrics.lag.labels(name, self._inputs.label(partition)).set(
            assignment.end_offset - start
        )
        found = {"segments": len(assignment.keys), "checkpoints": len(assignment.checkpoints)}
        fields = self._fields(partition) | {"offset": start} | found
        logs.info("assigned", "partition opened", **fields, older_partitions=sorted(sources))
        self._health.heartbeat()

    def _drop(self, partition: int, *, wait_for_acks: bool = False) -> None:
        self._loader.drop(partition)
        self._member.offsets.pop(partition, None)
        if not (owned := self._owned.pop(partition, None)):
            return
        owned.task.close(time.time(), graceful=False)
        if all(other.queue is not owned.queue for other in self._owned.values()):
            # Resetting the producer would repeat the other partitions' messages too.
            deadline = time.monotonic() + _REVOKE_WITHIN_S - owned.queue.oldest[1]
            while wait_for_acks and owned.queue.in_flight and time.monotonic() < deadline:
                time.sleep(0.01)
                self._outbox.collect()
            self._outbox.drop_queue(owned.queue)
        self._metrics.lag.remove(self._stage.name, self._inputs.label(partition))
        self._metrics.partitions.labels(self._stage.name).set(len(self._owned))

    def _note_stalls(self) -> None:
        stalls = self._loader.stalls()
        for partition, owned in self._owned.items():
            stall = self._monitor.stall(partition)
            owned.task.input_stalled(stall is not None)
            oldest, waited_s = owned.queue.oldest
            if stall:
                stalls[partition] = stall
            elif oldest and waited_s > STALLED_AFTER_S:
                stalls[partition] = Stall("output", oldest.topic)
        self._stalls.update(stalls, {*self._owned, *self._loader.since})

    def _work(self) -> None:
        sent_at, self._busy = time.monotonic(), True
        length_s = slice_s(sent_at - self._idle_at)
        deadline = sent_at + length_s
        while self._busy and (now := time.monotonic()) < deadline:
            self._busy = False
            free = [each for each in self._owned.values() if not self._outbox.full(each.queue)]
            worked_s = 0.0
            for owned in sorted(free, key=lambda each: each.worked_at):
                while owned.feed():
                    self._busy = True
                if worked_s < length_s:  # The others go first in the next slice.
                    owned.worked_at = time.monotonic()
                    self._busy |= owned.task.work(time.time(), now - self._idle_at)
                    worked_s += time.monotonic() - owned.worked_at
                if time.monotonic() - sent_at >= length_s:
                    self._outbox.send(self._member.renew_lease)
                    sent_at = time.monotonic()
            self._busy |= worked_s >= length_s
            # A checkpoint can wait a little for idle time, but maps that are due cannot.
            delay_s = min(_SAVE_WAITS_S, self._save_every_s) if self._busy else 0.0
            for owned in free:
                due = now >= owned.save_at + delay_s and not (owned.save or owned.in_handover)
                if owned.checkpoint_offset is not None or due:
                    self._busy |= owned.checkpoint_offset is None  # Avoids a busy wait.
                    owned.prepare_checkpoint()

    def _deliver(self) -> None:
        """Advances each checkpoint whose earlier messages are acknowledged, and sends."""
        moved = False
        for partition, owned in self._owned.items():
            if not (save := owned.save) or not owned.queue.delivered(save.after):
                continue
            if self._state and save.checkpoints and not save.written:
                for key, data in save.checkpoints.items():
                    owned.queue.put(self._state.message(key, data))
                save.after, save.written = owned.queue.count, True
                continue
            self._metrics.checkpoint_bytes.inc(sum(map(len, save.checkpoints.values())))
            moved |= save.offset != self._member.offsets[partition]
            self._member.offsets[partition] = save.offset
            owned.save, owned.save_at = None, time.monotonic() + self._save_every_s
        self._outbox.send(self._member.renew_lease)
        if moved:
            self._member.commit()  # If this fails, the next lease renewal commits the offsets.

    def _deliver_until(self, done: Callable[[], bool], within_s: float) -> None:
        deadline = time.monotonic() + within_s
        while not done() and time.monotonic() < deadline:
            if not self._busy:
                time.sleep(0.01)
            self._busy = False
            self._member.require()
            self._outbox.collect()
            self._deliver()

    def _fields(self, partition: int) -> dict[str, object]:
        return {"stage": self._stage.name, **self._inputs.log_fields(partition)}
