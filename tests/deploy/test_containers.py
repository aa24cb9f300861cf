"""The image, Compose and Kubernetes, as far as they can be checked with no container engine."""

import json
import re
import subprocess
import sys
from contextlib import ExitStack
from urllib.request import ProxyHandler, build_opener

import kubernetes_validate
import pytest
import yaml

from deploy.local_broker import claim_port
from tests.helpers.broker import LocalBroker, Tap, wait_until
from tests.helpers.surroundings import ROOT, WAVEGRID, run_wavegrid, unavailable
from wavegrid.model.config.load import load_settings

DEPLOY = ROOT / "deploy"
KUBERNETES = DEPLOY / "kubernetes"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
MOUNTED = "/etc/wavegrid/wavegrid.toml"


def read(name):
    return yaml.safe_load((KUBERNETES / name).read_text())


def test_the_image_is_built_from_files_that_exist_and_does_not_run_as_root():
    copied = [
        name for line in re.findall(r"^COPY (\w.*) \S+$", DOCKERFILE, re.M) for name in line.split()
    ]
    let_in = re.findall(r"^!(.*)$", (DEPLOY / "Dockerfile.dockerignore").read_text(), re.M)
    assert copied == let_in
    assert all((ROOT / name).exists() for name in copied)
    assert re.findall(r"^USER (\d+)", DOCKERFILE.rpartition("FROM ")[2], re.M) == ["10001"]
    assert json.loads(re.search(r"^CMD (.*)", DOCKERFILE, re.M)[1]) == SERVICES["serve"]["command"]


def test_compose_accepts_its_file_which_publishes_only_on_loopback():
    for compose in (["docker", "compose"], ["docker-compose"]):
        try:
            subprocess.run([*compose, "version"], capture_output=True, check=True)
            break
        except (OSError, subprocess.CalledProcessError):
            continue
    else:
        unavailable("no Docker Compose: install docker-compose, which needs no engine for this")
    call = [*compose, "-f", DEPLOY / "compose.yaml", "config", "--services"]
    done = subprocess.run(call, capture_output=True, text=True, check=False)
    assert sorted(done.stdout.split()) == ["dashboard", "feed", "kafka", "serve"], done.stderr
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert [port.partition(":")[0] for port in ports] == 3 * ["127.0.0.1"]


@pytest.mark.broker
def test_the_commands_and_settings_of_compose_give_live_maps_and_a_dashboard(tmp_path):
    """Only the hosts and the ports are changed, to free ones on loopback."""
    ports = {number: str(claim_port()) for number in ("19092", "9092", "9093", "9464", "8050")}
    config = tmp_path / "wavegrid.toml"

    def local(text):
        text = re.sub(r"0\.0\.0\.0|(?:kafka|localhost|(?<=//))(?=:\d)", "127.0.0.1", text)
        text = re.sub(r"\b\d{4,5}\b", lambda found: ports.get(found[0], found[0]), text)
        return text.replace(MOUNTED, str(config))

    [volume] = SERVICES["serve"]["volumes"]
    assert volume.split(":")[1] == MOUNTED
    config.write_text(local((DEPLOY / volume.split(":")[0]).read_text()))
    settings = load_settings(config)
    properties = [
        f"--set={name.removeprefix('KAFKA_').lower().replace('_', '.')}={local(value)}"
        for name, value in SERVICES["kafka"]["environment"].items()
    ]
    with LocalBroker(*properties), ExitStack() as stack:
        processes = {}
        for name in ("serve", "feed", "dashboard"):
            call = [*WAVEGRID, *map(local, SERVICES[name]["command"])]
            processes[name] = stack.enter_context(subprocess.Popen(call))
            stack.callback(processes[name].kill)
        with Tap(settings.kafka, settings.kafka.topics.live) as maps:
            maps.until(lambda seen: len({m["segment"] for m in seen if m["status"] == "live"}) == 2)
        health = [sys.executable, *map(local, SERVICES["serve"]["healthcheck"]["test"][2:])]
        assert subprocess.run(health, env={"no_proxy": "*"}, check=False).returncode == 0

        def dashboard_answers():
            try:
                url = f"http://127.0.0.1:{ports['8050']}/"
                with build_opener(ProxyHandler({})).open(url, timeout=30) as page:
                    return page.status == 200
            except OSError:
                return False

        wait_until(dashboard_answers, "the dashboard")
        for name in ("feed", "serve"):
            processes[name].terminate()
            assert processes[name].wait(60) == 0


def test_the_manifests_fit_the_schemas_of_kubernetes_and_refer_to_each_other():
    kustomization = read("kustomization.yaml")
    assert {*kustomization["resources"], "kustomization.yaml"} == {
        path.name for path in KUBERNETES.glob("*.yaml")
    }
    for name in kustomization["resources"]:
        kubernetes_validate.validate(read(name), "1.34", strict=True)
    pod = read("deployment.yaml")["spec"]["template"]
    labels, [container] = pod["metadata"]["labels"], pod["spec"]["containers"]
    assert read("service.yaml")["spec"]["selector"] == labels
    assert read("disruption-budget.yaml")["spec"]["selector"]["matchLabels"] == labels
    assert container["image"] == kustomization["images"][0]["name"]
    assert container["args"] == SERVICES["serve"]["command"]

    [generated] = kustomization["configMapGenerator"]
    assert pod["spec"]["volumes"][0]["configMap"]["name"] == generated["name"]
    mounts = {mount["name"]: mount["mountPath"] for mount in container["volumeMounts"]}
    assert f"{mounts['config']}/{generated['files'][0]}" == MOUNTED
    settings = load_settings(KUBERNETES / generated["files"][0])
    assert settings.http.port == container["ports"][0]["containerPort"]
    kafka, key = settings.kafka, settings.privacy.vehicle_id_key
    for file in (kafka.tls.ca_file, kafka.sasl.password.file, key.file):
        assert str(file.parent) == mounts["secrets"]


@pytest.mark.parametrize("name", ["compose.toml", "us101.toml"])
def test_an_example_configuration_passes_check(name):
    done = run_wavegrid("check", "--config", DEPLOY / "config" / name, "--no-connect")
    assert (done.returncode, done.stderr) == (0, "")
