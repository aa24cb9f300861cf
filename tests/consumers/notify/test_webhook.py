"""Posting to a local endpoint, and what `check` says of the settings."""

import pytest

from tests.helpers.webhooks import Receiver
from wavegrid import WavegridError
from wavegrid.cli.commands.check import check
from wavegrid.consumers.notify.webhook import Webhook
from wavegrid.model.config.notify import NotifySettings

CONFIG = """
kafka.bootstrap_servers = "localhost:9092"
segments = [{ id = "a", length_m = 600, cell_m = 30 }]
[notify]
url = { env = "URL" }
"""


def post(monkeypatch, receiver):
    monkeypatch.setenv("URL", receiver.url)
    monkeypatch.setenv("TOKEN", "s3cr3t-token")
    return Webhook(NotifySettings(url={"env": "URL"}, token={"env": "TOKEN"})).post({"id": "7"})


@pytest.mark.parametrize(("status", "accepted"), [(200, True), (204, True), (400, False)])
def test_it_posts_json_with_the_token_and_the_id(monkeypatch, status, accepted):
    with Receiver(status) as receiver:
        assert post(monkeypatch, receiver) is accepted
    [(headers, body)] = receiver.attempts
    assert (body, headers["Content-Type"]) == ({"id": "7"}, "application/json")
    assert (headers["Authorization"], headers["Idempotency-Key"]) == ("Bearer s3cr3t-token", "7")


@pytest.mark.parametrize("status", [301, 302, 307, 308, 401, 404, 429, 503, None])
def test_a_failure_shows_no_secret_and_no_redirect_is_followed(monkeypatch, status):
    with (
        Receiver() as other,
        Receiver(status, other.url) as receiver,
        pytest.raises(WavegridError, match=str(status or "BadStatusLine")) as error,
    ):
        post(monkeypatch, receiver)
    assert "s3cr3t" not in str(error.value) and "127.0" not in str(error.value)
    assert other.attempts == []


@pytest.mark.parametrize(
    "url",
    [
        "localhost/s3cr3t",
        "file:///s3cr3t",
        "https:///s3cr3t",
        "https://localhost:s3cr3t/",
        "https://localhost:99999/s3cr3t",
        "https://user:s3cr3t@localhost/",
        "https://localhost/s3cr3t path",
        "https://[s3cr3t/",
        "https://s3cr3t..localhost/",
    ],
)
def test_check_names_a_malformed_url_without_showing_it(monkeypatch, tmp_path, capsys, url):
    monkeypatch.setenv("URL", url)
    (tmp_path / "wavegrid.toml").write_text(CONFIG)
    with pytest.raises(WavegridError, match=r"notify\.url is malformed") as error:
        check(tmp_path / "wavegrid.toml", connect=False)
    assert "s3cr3t" not in str(error.value) + "".join(capsys.readouterr())


def test_check_posts_nothing_and_names_an_unknown_road(monkeypatch, tmp_path, capsys):
    config = tmp_path / "wavegrid.toml"
    config.write_text(CONFIG)
    with Receiver() as receiver:
        monkeypatch.setenv("URL", receiver.url + "?key=1")
        check(config, connect=False)
    assert ("ok: notify.url" in capsys.readouterr().out, receiver.attempts) == (True, [])
    config.write_text(CONFIG + 'roads = ["b"]')
    with pytest.raises(WavegridError, match=r"notify\.roads: 'b' is not"):
        check(config, connect=False)
