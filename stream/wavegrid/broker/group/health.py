"""Liveness and readiness of a stage's loop."""

import time
from dataclasses import dataclass, field

# Longer than anything that the loop waits for in one go.
_HEARTBEAT_TIMEOUT_S = 120.0


@dataclass(slots=True)
class Health:
    ready: bool = False
    """Connected, in the group, with its checkpoints loaded and no partition stalled."""
    _heartbeat_at: float = field(default_factory=time.monotonic)

    def heartbeat(self, next_within_s: float = 0.0) -> None:
        """`next_within_s` extends the timeout before a step that may be slow."""
        self._heartbeat_at = time.monotonic() + next_within_s

    @property
    def alive(self) -> bool:
        """A loop that waits for its broker is alive: a restart would not help it."""
        return time.monotonic() - self._heartbeat_at < _HEARTBEAT_TIMEOUT_S
