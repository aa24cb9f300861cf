"""The HTTP pages, the log and the keyed hash."""

import json
import logging
import socket
import subprocess
import sys
import time

import pytest

from deploy.local_broker import claim_port
from wavegrid import WavegridError
from wavegrid.broker.group.health import Health
from wavegrid.model.config.security import PrivacySettings
from wavegrid.model.config.service import HttpSettings
from wavegrid.model.privacy import pseudonyms
from wavegrid.service.http import page, start_http
from wavegrid.service.metrics import Metrics


def test_ready_needs_every_stage_and_a_loop_that_is_stuck_is_neither_alive_nor_ready(monkeypatch):
    def statuses():
        return [page(path, Metrics(), healths)[0] for path in ("/healthz", "/readyz", "/other")]

    healths = [Health(ready=True), Health()]
    assert statuses() == [200, 503, 404]
    healths[1].ready = True
    assert statuses() == [200, 200, 404]
    later = time.monotonic() + 121
    monkeypatch.setattr(time, "monotonic", lambda: later)
    assert statuses() == [503, 503, 404]


def test_a_chosen_port_that_is_taken_is_an_error_but_the_default_one_gives_way(caplog):
    caplog.set_level(logging.INFO, "wavegrid")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(WavegridError, match=f"cannot listen on 127.0.0.1:{port}"):
            start_http(HttpSettings(port=port), 0, Metrics(), [])
        unchosen = HttpSettings.model_construct(set(), port=port)
        with start_http(unchosen, 0, Metrics(), []) as server:
            server.shutdown()
    assert [record.event for record in caplog.records] == ["port_taken", "listening"]


def test_each_worker_of_a_machine_has_the_next_port():
    port = claim_port()
    with start_http(HttpSettings(port=port - 2), 2, Metrics(), []) as server:
        assert server.server_address == ("127.0.0.1", port)
        server.shutdown()


@pytest.mark.parametrize("form", ["json", "text"])
def test_an_event_is_one_line_whatever_is_in_it_and_the_client_does_not_repeat_itself(form):
    program = f"""
import logging
from wavegrid.model.config.service import LogSettings
from wavegrid.model import logs
logs.start_logging(LogSettings(format="{form}", level="debug"))
logs.warning("odd", "two\\nlines %s", segment="\\x1b[2J\\n")
logging.getLogger("kafka.net").info("a request, with its password")
for _ in range(3):
    logging.getLogger("kafka.net").error("no broker")
"""
    log = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    first, second = log.splitlines()
    assert "\x1b" not in first
    assert "no broker" in second
    if form == "json":
        expected = {"level": "warning", "event": "odd", "segment": "\x1b[2J\n"}
        assert expected.items() <= json.loads(first).items()


def test_a_pseudonym_is_the_documented_hmac_and_is_not_hashed_twice(monkeypatch):
    settings = PrivacySettings(vehicle_id_key={"env": "ID_KEY"})
    # Test case 1 of RFC 4231.
    monkeypatch.setenv("ID_KEY", "\x0b" * 20)
    hidden = pseudonyms(settings)
    assert hidden("Hi There") == hidden(hidden("Hi There")) == "anon-b0344c61d8db38535ca8"
    assert hidden("") == ""
    monkeypatch.setenv("ID_KEY", "short")
    with pytest.raises(WavegridError, match="at least 16 characters"):
        pseudonyms(settings)


def test_a_thread_that_dies_is_an_event_with_its_exception():
    program = """
import threading
from wavegrid.model.config.service import LogSettings
from wavegrid.model import logs
logs.start_logging(LogSettings())
threading.Thread(target=lambda: 1 / 0, name="reader").start()
"""
    log = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    line = json.loads(log)
    assert (line["event"], line["thread"]) == ("thread_died", "reader")
    assert "ZeroDivisionError" in line["exception"]
