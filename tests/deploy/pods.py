"""The Kubernetes manifests as a compose file, so that an engine can run their containers without a cluster."""

import os
import shutil
from pathlib import Path

from tests.deploy.files import kubernetes_model


def pods_as_compose(folder, keys, kernel_cache):
    """A pod's containers share a network stack, which is named as the cluster's DNS would name it."""
    model, services = kubernetes_model(), {}
    config_maps = {each["metadata"]["name"]: each["data"] for each in model if each["kind"] == "ConfigMap"}
    volumes = {"numba-cache": {"external": True, "name": kernel_cache}}  # spares each pod the compiling
    for workload in (each for each in model if each["kind"] in ("Deployment", "StatefulSet")):
        pod = workload["spec"]["template"]["spec"]
        for index in range(workload["spec"].get("replicas", 1)):
            host = _dns_name(model, workload, index)
            sources = {"numba-cache": "numba-cache"} | _pod_volumes(workload, folder / host, keys, volumes)
            network = {"networks": {"default": {"aliases": [host]}}}
            for spec in pod["containers"]:
                name = spec["name"] if len(pod["containers"]) == 1 else f"{spec['name']}-{index}"
                services[name] = _service(spec, pod["securityContext"], index, config_maps, sources) | network
                if "networks" in network:
                    network = {"network_mode": f"service:{name}"}
    services["sink"]["ports"] = ["127.0.0.1:8080:8080"]  # kubectl port-forward
    return {"services": services, "volumes": volumes}


def _service(spec, security, index, config_maps, sources):
    environment = dict(config_maps[spec["envFrom"][0]["configMapRef"]["name"]])
    for variable in spec.get("env", []):
        assert "apps.kubernetes.io/pod-index" in variable["valueFrom"]["fieldRef"]["fieldPath"]
        environment[variable["name"]] = str(index)
    probe = spec.get("livenessProbe", {}).get("exec", {}).get("command")
    return {
        "image": spec["image"],
        "command": spec["command"],
        "environment": environment,
        "user": f"{security['runAsUser']}:{security['runAsGroup']}",
        "read_only": spec["securityContext"]["readOnlyRootFilesystem"],
        "cap_drop": spec["securityContext"]["capabilities"]["drop"],
        "mem_limit": spec["resources"]["limits"]["memory"].removesuffix("i"),
        "healthcheck": {"test": ["CMD", *probe], "interval": "1h"} if probe else {"disable": True},
        "volumes": [
            f"{sources[mount['name']]}:{mount['mountPath']}:{'ro' if mount.get('readOnly') else 'rw'}"
            + (",nocopy" if mount["mountPath"] == "/dev/shm" else "")
            for mount in spec["volumeMounts"]
        ],
    }


def _dns_name(model, workload, index):
    name, labels = workload["metadata"]["name"], workload["spec"]["template"]["metadata"]["labels"]
    for service in (each for each in model if each["kind"] == "Service"):
        if service["spec"]["selector"].items() <= labels.items():
            if service["spec"].get("clusterIP") == "None":
                return f"{name}-{index}.{workload['spec']['serviceName']}"
            return service["metadata"]["name"]
    return f"unnamed-{name}"


def _pod_volumes(workload, folder, keys, volumes):
    """Each volume's source. It is root's, and open to the pod only through its group. One in memory joins `volumes`."""
    pod = workload["spec"]["template"]["spec"]
    group = pod["securityContext"]["fsGroup"]
    claims = [claim["metadata"] for claim in workload["spec"].get("volumeClaimTemplates", [])]
    sources = {}
    for volume in (each for each in pod["volumes"] + claims if each["name"] not in volumes):
        if limit := volume.get("emptyDir", {}).get("sizeLimit"):
            sources[volume["name"]] = name = f"{folder.name}-{volume['name']}"
            options = f"size={limit.removesuffix('i')},gid={group},mode=2775"
            volumes[name] = {"driver_opts": {"type": "tmpfs", "device": "tmpfs", "o": options}}
            continue
        sources[volume["name"]] = source = folder / volume["name"]
        source.mkdir(parents=True)
        os.chown(source, 0, group)
        source.chmod(0o2775)
        for path in keys.iterdir() if "secret" in volume else ():
            Path(shutil.copyfile(path, source / path.name)).chmod(volume["secret"]["defaultMode"])
    return sources
