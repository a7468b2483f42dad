"""The deployments at work on real engines. The tests share one image and one undisturbed stream, and run in order."""

import json
import math
import re
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import osmium
import pymap3d
import pytest
import rasterio
import yaml

from sim_radar.scenario import load_scenario
from stream_proc.runtime.transport.keys import make_keys
from tests.deploy import engine, registry
from tests.deploy.compose import COMPARED_S, STAGES, Compose, before, wait_for
from tests.deploy.engine import PROJECT
from tests.deploy.pods import pods_as_compose

pytestmark = [pytest.mark.deploy, pytest.mark.timeout(1200)]

RADAR = (*STAGES, "simulator")
SERVICES = (*RADAR, "prometheus")  # all but Grafana, which Debian does not package
SHORT_S = 6

# Run in a container that has been cut off: it proves the cut, and takes the 4 s for which the cut lasts.
SINK_STAYS_OUT_OF_REACH = """
import socket, sys, time
until = time.monotonic() + 4
while time.monotonic() < until:
    with socket.socket() as probe:
        probe.settimeout(0.5)
        assert probe.connect_ex((sys.argv[1], 8080)) != 0
"""


@pytest.fixture(scope="module")
def docker(tmp_path_factory):
    with engine.docker(tmp_path_factory.mktemp("docker")) as docker:
        registry.provide(docker)
        yield docker


@pytest.fixture(scope="module")
def compose(docker):
    """`up --build` from nothing, after one undisturbed stream."""
    with Compose(docker, "docker-compose.yml") as compose:
        compose.up("--build", *SERVICES)
        compose.reach(0, SHORT_S)
        compose.heard = listen(compose)
        compose.reach(0, COMPARED_S)
        compose.streaming_at = time.time()
        compose.undisturbed = compose.results(0)
        compose.kernel_cache = compose.mounted("mti", "/var/cache/numba")
        yield compose


@pytest.fixture
def taken_down(compose):
    compose("down")
    return compose


def listen(compose, *options):
    """A few detections, as a subscriber on the host hears them."""
    command = " ".join([sys.executable, "-m", "stream_proc", "listen", *options])
    lines = compose.engine.run("sh", "-c", f"{command} | head --lines=3", timeout=120).splitlines()
    assert len(lines) == 3
    return [json.loads(line) for line in lines]


@contextmanager
def unplugged(compose, service):
    """Packets just vanish at the bridge: neither end is told."""
    index = int(compose.execute(service, "cat", "/sys/class/net/eth0/iflink").stdout)
    (port,) = (each for each in json.loads(compose.engine.run("ip", "-json", "link")) if each["ifindex"] == index)
    compose.engine.run("ip", "link", "set", port["ifname"], "nomaster")
    yield
    compose.engine.run("ip", "link", "set", port["ifname"], "master", port["master"])


def test_compose_gives_detections_tracks_and_maps(compose):
    assert len(compose.undisturbed["detections"]) > 100
    assert len(compose.undisturbed["tracks"]) > 50
    assert len(list(compose.output.glob("images/*.tif"))) > 2
    assert "<canvas" in compose.get(8080, "/")[1]
    assert all(each.pop("stream") == 0 and each in compose.stored("detections", 0) for each in compose.heard)


def test_the_engine_finds_every_container_healthy_and_has_restarted_none(compose):
    for name in (*STAGES, "prometheus"):
        wait_for(lambda name=name: compose.container(name)["State"]["Health"]["Status"] == "healthy", name)
    assert [name for name in SERVICES if compose.container(name)["RestartCount"]] == []


def test_stages_are_confined_and_log_json(compose):
    status = compose.execute("mti", "cat", "/proc/1/status").stdout
    assert {"Uid:\t10001\t10001\t10001\t10001", f"CapBnd:\t{0:016}", "NoNewPrivs:\t1"} <= set(status.splitlines())
    assert "Read-only" in compose.execute("mti", "touch", "/var/tmp/file").stderr
    logs = [compose.engine.attempt("docker", "logs", compose.container(name)["Id"]) for name in STAGES]
    assert "sink" in {json.loads(line)["stage"] for log in logs for line in (log.stdout + log.stderr).splitlines()}


def test_the_image_adds_under_600_mb_to_its_base(compose):
    sizes = compose.engine.run("docker", "inspect", "--format={{.Size}}", "stream-proc:local", "debian:bookworm-slim")
    image, base = map(int, sizes.split())
    assert image - base < 600e6


def test_samples_go_through_the_shared_volume(compose):
    assert compose.query("stream_proc_shared_memory", compose.streaming_at) == [1, 1]
    assert compose.execute("mti", "df", "--output=size", "-BM", "/dev/shm").stdout.split()[-1] == "512M"


def test_every_dashboard_query_returns_data(compose):
    panels = json.loads((PROJECT / "deploy/grafana/dashboards/stream-proc.json").read_text())["panels"]
    expressions = [target["expr"] for panel in panels for target in panel["targets"]]
    answers = {expression: compose.query(expression, compose.streaming_at) for expression in expressions}
    blank = [expression for expression, values in answers.items() if not (values and all(map(math.isfinite, values)))]
    assert blank == ['stream_proc_fault_estimate{quantity!~"pointing_.*"}']  # the simulated receiver has no fault
    assert compose.query(panels[0]["targets"][0]["expr"], compose.streaming_at) == [1]


def test_every_alert_watches_series_that_exist(compose):
    for rule in yaml.safe_load((PROJECT / "deploy/prometheus/alerts.yml").read_text())["groups"][0]["rules"]:
        selectors = re.findall(r"\b(?:stream_proc_\w+|up)\b(?:\{.*?\})?", rule["expr"])
        assert selectors and all(compose.query(selector, compose.streaming_at) for selector in selectors), rule["alert"]


def test_a_stopped_stage_is_seen_by_prometheus(compose):
    compose("stop", "dbs")
    assert compose.container("dbs")["State"]["ExitCode"] == 0
    wait_for(lambda: compose.query('stream_proc_stage_up{stage="dbs"}') == [0], "Prometheus to miss dbs")
    compose("start", "dbs")
    wait_for(lambda: compose.query("stream_proc_ready") == [1], "the service to be ready again")


def test_cut_links_a_killed_sink_and_a_container_made_again_lose_nothing(compose):
    stream = len(compose.streams())
    (network,) = compose.container("sink")["NetworkSettings"]["Networks"].values()
    compose("start", "simulator")
    for name, time_s in ("simulator", 1), ("mti", 6):
        compose.reach(stream, time_s)
        with unplugged(compose, name):
            assert compose.execute(name, "python", "-c", SINK_STAYS_OUT_OF_REACH, network["IPAddress"]).returncode == 0
    compose.reach(stream, 11)
    compose.crash("sink")
    compose.reach(stream, 16)
    compose.up("--force-recreate", "walk")
    compose.reach(stream, COMPARED_S)
    wait_for(lambda: compose.query("stream_proc_shared_memory") == [1, 1], "walk to share memory", timeout_s=30)
    assert compose.results(stream) == compose.undisturbed


def test_up_again_keeps_the_results_and_takes_keys_roads_and_terrain(taken_down, tmp_path):
    old, settings = taken_down.streams(), settings_with_maps(tmp_path / "settings")
    files = "docker-compose.yml", "deploy/compose.keys.yml"
    with Compose(taken_down.engine, *files, SETTINGS_FOLDER=str(settings)) as keyed:
        keyed.up(*SERVICES)
        keyed.token = keyed.execute("sink", "cat", "/keys/token").stdout.strip()
        assert keyed.get(8080, "/metrics")[0] == 401
        (keys := tmp_path / "keys").mkdir()
        for name in ("service.key", "client.key_secret"):
            keyed.engine.run("docker", "cp", f"{keyed.container('sink')['Id']}:/keys/{name}", keys)
        assert {each["stream"] for each in listen(keyed, f"--set=access.keys={keys}")} == {len(old)}
        wait_for(lambda: keyed.query(f"stream_proc_ready and timestamp(up) > {time.time() - 5}") == [1], "a scrape")
        assert keyed.query("stream_proc_ready", taken_down.streaming_at) == [1]  # its history is kept too

        detections = keyed.results(len(old), SHORT_S)["detections"]
        assert keyed.streams()[:-1] == old
        assert keyed.streams()[-1]["settings"]["terrain"]["file"] == "/settings/terrain.tif"
        assert sum(each.get("road") is not None for each in detections) > len(detections) / 2


def settings_with_maps(folder):
    """The shipped settings with their examples switched on, the simulator's roads, and level ground."""
    folder.mkdir()
    shipped = (PROJECT / "deploy/settings/settings.toml").read_text()
    (folder / "settings.toml").write_text(re.sub(r"(?m)^# (?=\[|file)", "", shipped))
    scenario = load_scenario("airport")
    origin = scenario.origin.latitude_deg, scenario.origin.longitude_deg, scenario.origin.height_m

    with osmium.SimpleWriter(folder / "roads.osm.pbf") as writer:
        nodes = [range(100 * way, 100 * way + len(road.points_m)) for way, road in enumerate(scenario.roads, 1)]
        for road, numbers in zip(scenario.roads, nodes, strict=True):
            for number, point_m in zip(numbers, road.points_m, strict=True):
                latitude_deg, longitude_deg, _ = pymap3d.enu2geodetic(*point_m, 0, *origin)
                writer.add_node(osmium.osm.mutable.Node(id=number, location=(longitude_deg, latitude_deg)))
        for way, numbers in enumerate(nodes, 1):
            writer.add_way(osmium.osm.mutable.Way(id=way, nodes=list(numbers), tags={"highway": "primary"}))

    place = rasterio.Affine(0.01, 0, origin[1] - 0.5, 0, -0.01, origin[0] + 0.5)
    shape = {"width": 100, "height": 100, "count": 1, "dtype": "float32"}
    with rasterio.open(folder / "terrain.tif", "w", crs="EPSG:4326", transform=place, **shape) as model:
        model.write(np.full((1, 100, 100), origin[2], np.float32))
    return folder


def test_two_lanes_of_the_manifests_equal_one_through_a_lanes_death(taken_down, tmp_path):
    make_keys(tmp_path / "keys", ["client"])
    pods = pods_as_compose(tmp_path, tmp_path / "keys", f"{taken_down.name}_numba-cache")
    (tmp_path / "pods.yml").write_text(yaml.safe_dump(pods))
    with Compose(taken_down.engine, tmp_path / "pods.yml", name="cluster") as cluster:
        cluster.token = (tmp_path / "keys/token").read_text().strip()
        probed = [name for name in pods["services"] if name != "simulator"]
        cluster.up(*probed)
        for name in probed:
            wait_for(lambda name=name: cluster.is_healthy(name), f"{name}'s probe")
        cluster.up("simulator")

        def pulses_by_lane():
            metrics = cluster.get(8080, "/metrics", cluster.token)[1]
            return np.array(re.findall(r'_pulses_total\{lane="\d",stage="mti"\} (\S+)', metrics), float)

        # The second lane to get work dies in the midst of it, and is never started again.
        cluster.reach(0, 1)
        lane = np.argmin(pulses_by_lane())
        wait_for(lambda: pulses_by_lane()[lane] > 0, "the other lane's turn")
        cluster("kill", *(f"{stage}-{lane}" for stage in ("walk", "dbs", "mti", "locate")))
        assert max(each["time_s"] for each in cluster.stored("detections", 0)) < COMPARED_S
        assert cluster.results(0) == taken_down.undisturbed


def test_podman_runs_the_same_file_and_restarts_a_killed_stage(taken_down, tmp_path):
    with engine.podman(tmp_path) as podman, Compose(podman, "docker-compose.yml") as compose:
        podman.load(taken_down.engine, "stream-proc:local")
        compose("up", "--no-start", *RADAR)
        subprocess.run(
            ["cp", "-a", f"{taken_down.kernel_cache}/.", compose.mounted("mti", "/var/cache/numba")], check=True
        )
        compose.up(*RADAR)
        compose.reach(0, 1)
        compose.crash("mti")
        assert compose.results(0, SHORT_S) == before(taken_down.undisturbed, SHORT_S)
        assert all(map(compose.is_healthy, STAGES))
        shared = re.findall(r"^stream_proc_shared_memory\S* (\S+)", compose.get(8080, "/metrics")[1], re.MULTILINE)
        assert shared == ["1.0", "1.0"]
