"""OAUTHBEARER, a topic policy and the limits of Event Hubs, on one real broker."""

import os
import runpy
import shutil
import socket
import time
from contextlib import closing

import pytest
from kafka import KafkaConsumer, errors
from kafka.admin import ConfigResource

from deploy.local_broker import claim_port
from tests.helpers.broker import LOCAL_BROKER, LocalBroker, Tap, own_topics, produce
from tests.helpers.managed import CLIENT, ISSUER, SECRET, Issuer, compile_policy, event_hubs
from tests.helpers.proxy import proxy
from tests.helpers.serving import Service, write_config
from tests.helpers.surroundings import run_wavegrid, unavailable
from tests.helpers.traffic import ROAD, batches, flush, in_process, traffic, without_run
from tests.helpers.web import json_server
from wavegrid.broker.connect import open_admin, open_producer
from wavegrid.broker.topics import ensure_topics
from wavegrid.model.config.kafka import KafkaSettings, Topics
from wavegrid.model.errors import WavegridError

pytestmark = pytest.mark.broker
ENV = os.environ | {"RIGHT": SECRET, "WRONG": "battery-staple-8"}


@pytest.fixture(scope="module")
def cloud(tmp_path_factory):
    """The issuer, with the addresses. Kafka itself checks each token's signature and claims."""
    if not shutil.which("javac"):
        unavailable("no javac: install a Java development kit")
    folder, cloud = tmp_path_factory.mktemp("policy"), Issuer()
    compile_policy(folder, runpy.run_path(LOCAL_BROKER[1])["class_path"]())
    secure, front = claim_port(), claim_port()
    oauth = "org.apache.kafka.common.security.oauthbearer.OAuthBearer"
    with json_server(cloud.answer) as cloud.url, pytest.MonkeyPatch.context() as patch:
        listener = "listener.name.sasl_plaintext."
        properties = {
            "create.topic.policy.class.name": "Policy",
            f"{listener}sasl.enabled.mechanisms": "OAUTHBEARER",
            f"{listener}oauthbearer.sasl.jaas.config": f"{oauth}LoginModule required "
            'unsecuredLoginStringClaim_sub="broker";',
            f"{listener}oauthbearer.sasl.server.callback.handler.class": f"{oauth}"
            "ValidatorCallbackHandler",
            "sasl.oauthbearer.jwks.endpoint.url": f"{cloud.url}/keys",
            "sasl.oauthbearer.expected.audience": "kafka",
            "sasl.oauthbearer.expected.issuer": ISSUER,
            "sasl.oauthbearer.clock.skew.seconds": 0,
            "connections.max.reauth.ms": 3_600_000,
        }
        broker = LocalBroker(f"--listener=SASL_PLAINTEXT={secure}")
        properties["advertised.listeners"] = (
            f"PLAINTEXT://127.0.0.1:{front},SASL_PLAINTEXT://127.0.0.1:{secure}"
        )
        broker._call += [f"--set={key}={value}" for key, value in properties.items()]
        patch.setenv("CLASSPATH", str(folder))
        allowed = f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={cloud.url}/keys"
        patch.setenv("JAVA_TOOL_OPTIONS", f"{os.environ.get('JAVA_TOOL_OPTIONS', '')} {allowed}")
        cloud.hangs_up, cloud.timeouts_ms = False, set()
        with event_hubs(front, broker.port, cloud), broker:
            patch.undo()
            cloud.secure, cloud.plain = f"127.0.0.1:{secure}", f"127.0.0.1:{front}"
            yield cloud


@pytest.fixture(autouse=True)
def _as_at_first(cloud):
    cloud.life_s, cloud.away, cloud.secret, cloud.forms = 3600, False, SECRET, []
    cloud.session_names, cloud.hangs_up, cloud.timeouts_ms = False, False, set()


def credentials(cloud, **changes):
    return {
        "mechanism": "OAUTHBEARER",
        "token_url": f"{cloud.url}/token",
        "client_id": CLIENT,
        "client_secret": {"env": "RIGHT"},
    } | changes


def test_it_serves_across_the_lives_of_several_tokens_and_an_outage_of_their_server(
    cloud, tmp_path
):
    cloud.life_s = 6
    plain = own_topics(cloud.plain, compression="gzip")
    sasl = credentials(cloud, scope="maps", extensions={"logicalCluster": "lkc-1"})
    secure = KafkaSettings(**plain.model_dump() | {"bootstrap_servers": cloud.secure, "sasl": sasl})
    config = write_config(tmp_path, secure, [ROAD], clock={"mode": "event"}, log={"level": "debug"})
    expected = without_run(in_process(traffic(60))[0])
    ensure_topics(plain, plain.topics.names)

    with Service(config, env=ENV) as service, Tap(plain, plain.topics.maps) as tap:

        def replay(*, again):
            def own(seen):  # After an outage, the first replay's maps may come a second time.
                return [each for each in seen if (each["run"] > 0) == again]

            produce(plain, plain.topics.probes, [*batches("road", traffic(60)), flush("road")])
            maps = own(tap.until(lambda seen: len(own(seen)) >= len(expected)))
            assert without_run(maps) == expected

        service.ready().until(lambda: len(cloud.forms) >= 3, "two renewals")
        replay(again=False)
        assert service.metric("wavegrid_reconnects_total") == 0
        cloud.away = True
        service.until(lambda: service.get("/readyz")[0] != 200, "the last token to expire")
        cloud.life_s, cloud.away = 3600, False
        replay(again=True)
        assert service.stop() == 0
    assert cloud.forms[0] == {"grant_type": "client_credentials", "scope": "maps"}
    log = service.log_file.read_text()
    assert "the token server" in log
    assert SECRET not in log
    assert "eyJ" not in log


def serve_a_replay(kafka, plain, tmp_path, *, before=lambda service: None):
    config = write_config(tmp_path, kafka, [ROAD], clock={"mode": "event"})
    expected = without_run(in_process(traffic(20))[0])
    with Service(config, env=ENV) as service, Tap(plain, plain.topics.maps) as tap:
        before(service.ready())
        produce(plain, plain.topics.probes, [*batches("road", traffic(20)), flush("road")])
        service.until(lambda: len(tap.poll()) >= len(expected), "the maps")
        assert without_run(tap.messages) == expected
        assert service.metric("wavegrid_reconnects_total") == 0
        assert service.stop() == 0


def test_it_reconnects_when_the_principal_changes_between_logins(cloud, tmp_path):
    cloud.life_s, cloud.session_names = 4, True
    plain = own_topics(cloud.plain, compression="gzip")
    sasl = credentials(cloud)
    secure = KafkaSettings(**plain.model_dump() | {"bootstrap_servers": cloud.secure, "sasl": sasl})

    def renewals(service):
        wanted = len(cloud.forms) + 3
        service.until(lambda: len(cloud.forms) >= wanted, "three renewals")

    serve_a_replay(secure, plain, tmp_path, before=renewals)


def test_a_token_that_turns_invalid_still_ends_the_service(cloud, tmp_path, monkeypatch):
    cloud.life_s = 4
    kafka = own_topics(cloud.secure, sasl=credentials(cloud))
    with Service(
        write_config(tmp_path, kafka, [ROAD], clock={"mode": "event"}), env=ENV
    ) as service:
        service.ready()
        monkeypatch.setattr(cloud, "token", lambda _: Issuer.token(cloud, "another"))
        assert service.process.wait(timeout=120) == 1
    assert "refused the" in service.log_file.read_text().splitlines()[-1]


def test_it_serves_through_a_service_that_disconnects_on_a_new_api_versions(cloud, tmp_path):
    cloud.hangs_up = True
    kafka = own_topics(cloud.plain, compression="gzip", connect_timeout_s=10)
    serve_a_replay(kafka, kafka, tmp_path)


def test_fault_a_disconnect_on_api_versions_is_retried_with_the_same_version(cloud):
    """`_fall_back_to_older_api_versions`, shown in the unpatched client."""
    cloud.hangs_up = True
    with pytest.raises(errors.KafkaTimeoutError):
        KafkaConsumer(bootstrap_servers=cloud.plain, bootstrap_timeout_ms=500)


def test_every_producer_asks_for_the_request_timeout_that_azure_needs(cloud, tmp_path):
    kafka = own_topics(cloud.plain, compression="gzip")
    serve_a_replay(kafka, kafka, tmp_path)
    assert min(cloud.timeouts_ms) > 20_000


def test_a_broker_too_old_for_zstd_gets_lz4(cloud, caplog):
    with closing(open_producer(own_topics(cloud.plain), api_version=(2, 0))) as producer:
        assert producer.config["compression_type"] == "lz4"
    assert "too old for zstd" in caplog.text


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"client_secret": {"env": "WRONG"}}, "refused the client 'wave grid' (invalid_client)"),
        ({"audience": "another"}, "refused the token: check its issuer, audience and scope"),
    ],
)
def test_a_refusal_ends_the_start_with_one_line(changes, cause, cloud, tmp_path):
    kafka = own_topics(cloud.secure, sasl=credentials(cloud, **changes))
    done = run_wavegrid("serve", "--config", write_config(tmp_path, kafka), env=ENV)
    [line] = done.stderr.splitlines()
    assert (done.returncode, cause in line, "battery" in line) == (1, True, False)


def test_a_refusal_is_read_when_it_comes_in_one_packet_with_the_disconnect(cloud, monkeypatch):
    """So it does for a busy client. MSG_MORE holds each answer back for whatever follows it."""
    port, sasl = claim_port(), credentials(cloud, audience="another")
    kafka = own_topics(f"127.0.0.1:{port}", sasl=sasl, connect_timeout_s=20)
    monkeypatch.setenv("RIGHT", SECRET)
    with (
        proxy(port, int(cloud.secure.split(":")[1]), answer_flags=getattr(socket, "MSG_MORE", 0)),
        pytest.raises(WavegridError, match="refused the token"),
    ):
        open_admin(kafka)


@pytest.mark.parametrize("genuine", [True, False])
def test_a_provider_of_the_shape_of_amazons_signer_is_called(genuine, cloud, tmp_path):
    token = (cloud if genuine else Issuer()).token()
    (tmp_path / "signer.py").write_text(
        "def generate_auth_token(region):\n"
        f"    return {{'here': {token!r}}}[region], {int(time.time() + 900) * 1000}\n"
    )
    sasl = {"mechanism": "OAUTHBEARER", "token_provider": "signer:generate_auth_token"}
    kafka = own_topics(cloud.secure, sasl=sasl | {"token_options": {"region": "here"}})
    path = os.pathsep.join([str(tmp_path), *filter(None, [ENV.get("PYTHONPATH")])])
    config = write_config(tmp_path, kafka)
    done = run_wavegrid("check", "--config", config, env=ENV | {"PYTHONPATH": path})
    if genuine:
        assert done.returncode == 0, done.stderr
        assert f"refuses segment.ms=120000, so {kafka.topics.state} does without" in done.stdout
    else:
        assert (done.returncode, "refused the token" in done.stderr) == (1, True), done.stderr


def test_only_the_refused_topic_settings_are_left_out(cloud, caplog):
    kafka = own_topics(cloud.plain)
    assert ensure_topics(kafka, kafka.topics.names).keys() == set(kafka.topics.names)
    with closing(open_admin(kafka)) as admin:
        names = [kafka.topics.state, kafka.topics.maps]
        found = admin.describe_configs([ConfigResource("TOPIC", name) for name in names])["topic"]
    state, maps = ({key: each["value"] for key, each in found[name].items()} for name in names)
    assert (state["cleanup.policy"], "segment.ms" in state) == ("compact", False)
    assert (maps["segment.ms"], maps["retention.ms"]) == ("3600000", "21600000")
    assert "segment.ms=120000" in caplog.text
    assert "min.cleanable.dirty.ratio=0.1" in caplog.text


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"partitions": 33}, "check kafka.partitions"),
        ({"max_message_bytes": 9_000_000}, "lower kafka.max_message_bytes"),
        ({"topics": Topics(prefix="basic")}, "it needs cleanup.policy=compact"),
    ],
)
def test_a_refused_setting_that_is_needed_is_named(changes, named, cloud):
    kafka = own_topics(cloud.plain).model_copy(update=changes)
    with pytest.raises(WavegridError, match=f"not on this plan.*{named}"):
        ensure_topics(kafka, [kafka.topics.state])


def test_a_refused_codec_ends_the_service_and_names_the_setting(cloud, tmp_path):
    kafka = own_topics(cloud.plain)
    produce(kafka, kafka.topics.probes, batches("road", traffic(20)), compression_type="gzip")
    config = write_config(tmp_path, kafka, [ROAD], clock={"mode": "event"})
    done = run_wavegrid("serve", "--config", config, timeout=100)
    assert done.returncode == 1
    assert 'set kafka.compression to "gzip"' in done.stderr.splitlines()[-1]
