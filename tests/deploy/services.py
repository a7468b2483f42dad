"""The containers that the compose file and the Kubernetes manifests describe, read through their own tools."""

import re
import shutil
import subprocess
from pathlib import Path

import yaml

from tests.deploy.hosts import Container
from tests.deploy.image import PROJECT

STAGES = ("compress", "walk", "dbs", "mti", "locate", "sink")
NOBODY = 65534


def output_of(*command):
    """Runs a checking tool. It has no network, so it can only judge the files."""
    done = subprocess.run(["unshare", "--net", *command], cwd=PROJECT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def compose_model(*overrides):
    files = [part for name in ("docker-compose.yml", *overrides) for part in ("--file", name)]
    return yaml.safe_load(output_of("docker-compose", *files, "config"))


def kubernetes_model():
    return list(yaml.safe_load_all(output_of("kubectl", "kustomize", "deploy/kubernetes/demo")))


def compose_containers(hosts, *overrides):
    """All but Grafana, which Debian does not package. Debian's Prometheus stands in for that image."""
    model, containers = compose_model(*overrides), {}
    for name, service in model["services"].items():
        if name == "grafana":
            continue
        probe = service.get("healthcheck", {}).get("test", [])[1:]
        container = Container(name, name, service["command"], service.get("environment", {}), hosts.image.user, probe)
        if name == "prometheus":
            container.command, container.user = ["prometheus", *container.command], f"{NOBODY}:{NOBODY}"
            container.read_only_mounts["/usr/bin/prometheus"] = Path(shutil.which("prometheus"))
            hosts.volume("prometheus", (NOBODY, NOBODY))
        for target in service.get("tmpfs", []):
            container.mounts[target] = hosts.volume(f"{name}{target}", tmpfs_options="mode=1777,noexec")
        for source, target, mode in (volume.split(":") for volume in service["volumes"]):
            if source in model["volumes"]:
                options = model["volumes"][source].get("driver_opts", {}).get("o")
                source = hosts.volume(source, None if options else _owner_in(hosts.image, target), options)
            (container.read_only_mounts if mode == "ro" else container.mounts)[target] = Path(source)
        containers[name] = container
    return containers


def kubernetes_containers(hosts, keys):
    """Each pod is a host, named as the cluster's DNS would name it."""
    model, containers = kubernetes_model(), {}
    config_maps = {each["metadata"]["name"]: each["data"] for each in model if each["kind"] == "ConfigMap"}
    for workload in (each for each in model if each["kind"] in ("Deployment", "StatefulSet")):
        pod = workload["spec"]["template"]["spec"]
        security = pod["securityContext"]
        for index in range(workload["spec"].get("replicas", 1)):
            host = _dns_name(model, workload, index)
            volumes = _pod_volumes(hosts, workload, host, keys)
            for spec in pod["containers"]:
                environment = dict(config_maps[spec["envFrom"][0]["configMapRef"]["name"]])
                for variable in spec.get("env", []):
                    assert "apps.kubernetes.io/pod-index" in variable["valueFrom"]["fieldRef"]["fieldPath"]
                    environment[variable["name"]] = str(index)
                name = spec["name"] if len(pod["containers"]) == 1 else f"{spec['name']}-{index}"
                user = f"{security['runAsUser']}:{security['runAsGroup']}"
                probe = spec.get("livenessProbe", {}).get("exec", {}).get("command")
                containers[name] = container = Container(name, host, spec["command"], environment, user, probe)
                for mount in spec["volumeMounts"]:
                    mounts = container.read_only_mounts if mount.get("readOnly") else container.mounts
                    mounts[mount["mountPath"]] = volumes[mount["name"]]
    return containers


def _owner_in(image, target):
    """Docker gives a new volume the owner of the image's folder at that place, or else root."""
    folder = image.path(target)
    return (folder.stat().st_uid, folder.stat().st_gid) if folder.exists() else (0, 0)


def _dns_name(model, workload, index):
    name, labels = workload["metadata"]["name"], workload["spec"]["template"]["metadata"]["labels"]
    for service in (each for each in model if each["kind"] == "Service"):
        if service["spec"]["selector"].items() <= labels.items():
            if service["spec"].get("clusterIP") == "None":
                return f"{name}-{index}.{workload['spec']['serviceName']}"
            return service["metadata"]["name"]
    return f"unnamed-{name}"


def _pod_volumes(hosts, workload, host, keys):
    pod = workload["spec"]["template"]["spec"]
    group = pod["securityContext"]["fsGroup"]
    claims = [claim["metadata"] for claim in workload["spec"].get("volumeClaimTemplates", [])]
    folders = {}
    for volume in pod["volumes"] + claims:
        megabytes = re.fullmatch(r"(\d+)Mi", volume.get("emptyDir", {}).get("sizeLimit", ""))
        folder = hosts.volume(f"{host}/{volume['name']}", (0, group), megabytes and f"size={megabytes[1]}m")
        folder.chmod(0o2775)
        if "secret" in volume:  # root's files, open to the pod only through its group
            for path in keys.iterdir():
                Path(shutil.copyfile(path, folder / path.name)).chmod(volume["secret"]["defaultMode"])
        folders[volume["name"]] = folder
    return folders
