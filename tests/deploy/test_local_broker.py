import os
import socket
import subprocess
import sys

import pytest

from deploy.local_broker import cause, claim_port
from tests.helpers.broker import LOCAL_BROKER


def error_line(*arguments, **environment):
    call = [*LOCAL_BROKER, *map(str, arguments)]
    env = {name: value for name, value in os.environ.items() if name != "JAVA_HOME"} | environment
    done = subprocess.run(call, capture_output=True, text=True, env=env, check=False)
    assert (done.returncode, done.stdout) == (1, "")
    [line] = done.stderr.splitlines()
    return line


def test_a_port_that_is_taken_gets_one_line():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"cannot use port {port}" in error_line("--port", port)


@pytest.mark.parametrize(
    ("present", "remedy"), [([], "install Java 17"), (["java"], "install Maven")]
)
def test_a_missing_tool_gets_one_line(present, remedy, tmp_path):
    for name in present:
        (tmp_path / name).touch(0o755)
    place = str(tmp_path)
    assert remedy in error_line("--port", claim_port(), PATH=place, XDG_CACHE_HOME=place)


def test_each_node_takes_the_next_port():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"cannot use port {port}" in error_line("--port", port - 1, "--nodes", 2)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets a port be reserved")
def test_a_claimed_port_is_kept_for_its_server_before_it_starts_and_after_it_stops():
    address = ("127.0.0.1", claim_port())
    for _ in range(2):
        with socket.socket() as outgoing, pytest.raises(OSError, match="in use"):
            outgoing.bind(address)
        socket.create_server(address).close()


def test_the_reason_for_a_failed_start_includes_its_root():
    log = "INFO starting\nERROR no acceptor\nCaused by: a\n\tat b\nCaused by: Address in use\nbye"
    assert cause(log) == "ERROR no acceptor. Caused by: Address in use"
