"""The deployment's files, judged by their own tools and schemas."""

import sys
from pathlib import Path

import pytest
import yaml

from tests.deploy.compose import STAGES
from tests.deploy.engine import PROJECT
from tests.deploy.files import compose_model, kubernetes_model, output_of

pytestmark = pytest.mark.deploy
BIN = Path(sys.executable).parent


def load(name):
    return yaml.safe_load((PROJECT / name).read_text())


@pytest.mark.parametrize(
    "command",
    [
        [BIN / "hadolint", "Dockerfile"],
        [BIN / "check-jsonschema", "--builtin-schema=vendor.compose-spec", "docker-compose.yml"],
        [BIN / "check-jsonschema", "--builtin-schema=vendor.compose-spec", "deploy/compose.keys.yml"],
        ["promtool", "check", "config", "deploy/prometheus/prometheus.yml"],
        ["promtool", "test", "rules", "tests/deploy/alerts_test.yml"],
    ],
    ids=lambda command: Path(command[-1]).name,
)
def test_its_tool_accepts(command):
    output_of(*command)


def test_the_manifests_fit_the_kubernetes_schemas(tmp_path):
    model = kubernetes_model()
    (tmp_path / "all.yaml").write_text(yaml.safe_dump_all(model))
    assert output_of(BIN / "kubernetes-validate", "--strict", tmp_path / "all.yaml").count("passed") == len(model)


def test_every_alert_is_tested():
    tested = (PROJECT / "tests/deploy/alerts_test.yml").read_text()
    rules = load("deploy/prometheus/alerts.yml")["groups"][0]["rules"]
    assert [rule["alert"] for rule in rules if f'alertname="{rule["alert"]}"' not in tested] == []


def test_the_two_prometheus_files_differ_only_by_the_token():
    with_token = load("deploy/prometheus/with-token.yml")
    del with_token["scrape_configs"][0]["authorization"]
    assert with_token == load("deploy/prometheus/prometheus.yml")


def test_compose_confines_every_service():
    services = compose_model()["services"]
    assert set(services) == {*STAGES, "simulator", "prometheus", "grafana"}
    for name, service in services.items():
        assert (service["read_only"], service["cap_drop"], service["restart"]) == (True, ["ALL"], "unless-stopped")
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        assert "healthcheck" in service or name == "simulator"


def test_grafana_is_pointed_at_the_dashboard_and_the_dashboard_at_prometheus():
    grafana = compose_model()["services"]["grafana"]
    outside = {target: Path(source) for source, target, _ in (volume.split(":") for volume in grafana["volumes"])}
    home = Path(grafana["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert load("deploy/grafana/dashboards/provider.yml")["providers"][0]["options"]["path"] == str(home.parent)
    (source,) = load(outside["/etc/grafana/provisioning/datasources"] / "prometheus.yml")["datasources"]
    panels = load(outside[str(home.parent)] / home.name)["panels"]
    assert {panel["datasource"]["uid"] for panel in panels} == {source["uid"]}


def test_the_lanes_are_as_many_as_the_stages_are_told():
    by_name = {each["metadata"]["name"].partition("-")[0]: each for each in kubernetes_model()}
    assert by_name["lane"]["spec"]["replicas"] == int(by_name["settings"]["data"]["STREAM_PROC_REPLICAS__COUNT"])
