"""TLS, mutual TLS and SASL, against a real broker that demands them."""

import os
from contextlib import closing

import pytest
import trustme
from cryptography.hazmat.primitives import serialization
from kafka.admin import ScramMechanism, UserScramCredentialUpsertion

from deploy.local_broker import claim_port
from tests.helpers.broker import LocalBroker, Tap, own_topics, produce, wait_until
from tests.helpers.serving import Service, write_config
from tests.helpers.surroundings import run_wavegrid
from tests.helpers.traffic import ROAD, batches, flush, in_process, traffic, without_run
from wavegrid.broker.connect import open_admin
from wavegrid.model.config.kafka import KafkaSettings

pytestmark = pytest.mark.broker
PASSWORD, WRONG = "correct-horse-7", "battery-staple-8"
ENV = os.environ | {"RIGHT": PASSWORD, "WRONG": WRONG}
TLS = {"ca_file": "ca.pem"}
MUTUAL = TLS | {"cert_file": "client.pem", "key_file": "client.key"}


def sasl(mechanism, **password):
    return {"mechanism": mechanism, "username": "wavegrid", "password": password}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, authority, stranger = tmp_path_factory.mktemp("tls"), trustme.CA(), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    stranger.cert_pem.write_to_path(folder / "other-ca.pem")
    server, client = authority.issue_cert("127.0.0.1"), authority.issue_cert("client.test")
    client.cert_chain_pems[0].write_to_path(folder / "client.pem")
    client.private_key_pem.write_to_path(folder / "client.key")
    for name, leaf, encryption in (
        ("server.key", server, serialization.NoEncryption()),
        ("locked.key", client, serialization.BestAvailableEncryption(PASSWORD.encode())),
    ):
        key = serialization.load_pem_private_key(leaf.private_key_pem.bytes(), None)
        form = (serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, encryption)
        (folder / name).write_bytes(key.private_bytes(*form))
    chain = server.cert_chain_pems[0].bytes()
    (folder / "server.pem").write_bytes((folder / "server.key").read_bytes() + chain)
    (folder / "password.txt").write_text(PASSWORD + "\r\n", "utf-8-sig")
    return folder


@pytest.fixture(scope="module")
def ports(folder):
    """By protocol. SSL demands a client certificate."""
    ports = {name: claim_port() for name in ("SSL", "SASL_SSL", "SASL_PLAINTEXT")}
    module = "org.apache.kafka.common.security"
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "server.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "ca.pem",
        "listener.name.ssl.ssl.client.auth": "required",
        "listener.name.sasl_ssl.sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        "listener.name.sasl_plaintext.sasl.enabled.mechanisms": "PLAIN",
    }
    for listener in ("sasl_ssl", "sasl_plaintext"):
        plain = f'{module}.plain.PlainLoginModule required user_wavegrid="{PASSWORD}";'
        properties[f"listener.name.{listener}.plain.sasl.jaas.config"] = plain
    for bits in (256, 512):
        scram = f"{module}.scram.ScramLoginModule required;"
        properties[f"listener.name.sasl_ssl.scram-sha-{bits}.sasl.jaas.config"] = scram
    arguments = [f"--listener={name}={port}" for name, port in ports.items()]
    with LocalBroker(*arguments, *(f"--set={k}={v}" for k, v in properties.items())) as broker:
        with closing(open_admin(own_topics(broker.address))) as admin:
            for mechanism in (ScramMechanism.SCRAM_SHA_256, ScramMechanism.SCRAM_SHA_512):
                user = UserScramCredentialUpsertion("wavegrid", mechanism, PASSWORD)
                admin.alter_user_scram_credentials([user])
            wait_until(lambda: "512" in str(admin.describe_user_scram_credentials()), "the user")
        yield ports | {"PLAINTEXT": broker.port}


def check(folder, address, **security):
    config = write_config(folder, own_topics(address, **security))
    return run_wavegrid("check", "--config", config, env=ENV)


def test_it_serves_over_sasl_ssl_and_logs_no_secret(folder, ports):
    plain = own_topics(f"127.0.0.1:{ports['PLAINTEXT']}")
    secure = KafkaSettings.model_validate(
        plain.model_dump()
        | {
            "bootstrap_servers": f"127.0.0.1:{ports['SASL_SSL']}",
            "tls": TLS,
            "sasl": sasl("SCRAM-SHA-512", env="RIGHT"),
        }
    )
    config = write_config(folder, secure, [ROAD], clock={"mode": "event"}, log={"level": "debug"})
    expected = without_run(in_process(traffic(100))[0])
    with Service(config, env=ENV) as service, Tap(plain, plain.topics.maps) as maps:
        produce(plain, plain.topics.probes, [*batches("road", traffic(100)), flush("road")])
        assert without_run(maps.until(lambda seen: len(seen) >= len(expected))) == expected
        assert service.stop() == 0
    assert PASSWORD not in service.log_file.read_text()


@pytest.mark.parametrize(
    ("listener", "security"),
    [
        ("SSL", {"tls": MUTUAL}),
        ("SSL", {"tls": MUTUAL | {"key_file": "locked.key", "key_password": {"env": "RIGHT"}}}),
        ("SASL_SSL", {"tls": TLS, "sasl": sasl("PLAIN", file="password.txt")}),
        ("SASL_SSL", {"tls": TLS, "sasl": sasl("SCRAM-SHA-256", env="RIGHT")}),
        ("SASL_PLAINTEXT", {"sasl": sasl("PLAIN", env="RIGHT")}),
    ],
)
def test_it_connects(listener, security, folder, ports):
    done = check(folder, f"127.0.0.1:{ports[listener]}", **security)
    assert (done.returncode, done.stderr) == (0, "")
    assert "answers, with 1 broker" in done.stdout


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-512"])
def test_a_wrong_password_gets_one_clear_line(mechanism, folder, ports):
    address = f"127.0.0.1:{ports['SASL_SSL']}"
    kafka = own_topics(address, tls=TLS, sasl=sasl(mechanism, env="WRONG"))
    done = run_wavegrid("serve", "--config", write_config(folder, kafka), env=ENV)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.splitlines() == [
        f"wavegrid: Kafka at {address} refused the password of 'wavegrid': check [kafka.sasl]"
    ]


@pytest.mark.parametrize(
    ("listener", "security", "cause"),
    [
        ("SSL", {"tls": TLS}, "kafka.tls.cert_file"),
        ("SSL", {"tls": MUTUAL | {"ca_file": "other-ca.pem"}}, "not trusted"),
        ("SSL", {"tls": MUTUAL | {"key_file": "locked.key"}}, "check key_password"),
        ("SSL", {"tls": {"ca_file": "password.txt"}}, "not a PEM certificate"),
        ("SSL", {"connect_timeout_s": 5}, "match its listener"),
        ("SASL_SSL", {"tls": TLS, "connect_timeout_s": 5}, "match its listener"),
        ("SASL_PLAINTEXT", {"sasl": sasl("SCRAM-SHA-256", env="RIGHT")}, "does not offer"),
        ("SASL_PLAINTEXT", {"sasl": sasl("PLAIN", env=PASSWORD)}, "empty or not set"),
    ],
)
def test_other_mistakes_get_one_line_that_names_the_cause(listener, security, cause, folder, ports):
    done = check(folder, f"127.0.0.1:{ports[listener]}", **security)
    assert done.returncode == 1
    [line] = done.stderr.splitlines()
    assert cause in line
    assert PASSWORD not in line


def test_a_certificate_for_another_name_is_refused(folder, ports):
    assert "another name" in check(folder, f"localhost:{ports['SSL']}", tls=MUTUAL).stderr
