"""Keeps several worker processes running on one machine."""

import multiprocessing
import time
from collections.abc import Callable
from multiprocessing.process import BaseProcess
from typing import Any

from wavegrid.model import logs
from wavegrid.model.errors import WavegridError

_RESTART_AFTER_S = 1.0
_KILL_AFTER_S = 28.0


class Stop:
    """A request to stop. It takes no lock, so a signal handler can make it."""

    asked = False

    def ask(self) -> None:
        self.asked = True

    def wait(self, seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not self.asked and time.monotonic() < deadline:
            time.sleep(0.1)
        return self.asked


def supervise(work: Callable[[int], None], count: int, stop: Stop) -> None:
    """A worker that dies is replaced. One that meets a user's mistake ends them all."""
    context = multiprocessing.get_context("spawn")
    user_errors = context.SimpleQueue()

    def start(index: int) -> BaseProcess:
        process = context.Process(target=_reporting, args=(work, index, user_errors))
        process.start()
        return process

    processes = [start(index) for index in range(count)]
    try:
        while not stop.wait(_RESTART_AFTER_S):
            dead = [index for index, process in enumerate(processes) if not process.is_alive()]
            if not user_errors.empty():
                raise WavegridError(user_errors.get())
            for index in dead:
                status = processes[index].exitcode
                logs.warning("worker_replaced", "a worker died", worker=index, status=status)
                processes[index] = start(index)
    finally:
        for process in processes:
            process.terminate()
        deadline = time.monotonic() + _KILL_AFTER_S
        for process in processes:
            process.join(max(deadline - time.monotonic(), 0))
            process.kill()


def _reporting(work: Callable[[int], None], index: int, user_errors: Any) -> None:
    try:
        work(index)
    except WavegridError as error:
        user_errors.put(str(error))
