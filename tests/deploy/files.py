"""The compose file and the Kubernetes manifests, read through their own tools."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import yaml

from tests.deploy.engine import PROJECT


def output_of(*command):
    """Runs a checking tool. It has no network, so it can only judge the files."""
    done = subprocess.run(["unshare", "--net", *command], cwd=PROJECT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def compose_model():
    return yaml.safe_load(output_of("docker-compose", "--file", "docker-compose.yml", "config"))


def kubernetes_model():
    if "Kustomize Version" in output_of("kubectl", "version", "--client"):
        return _kustomized(PROJECT / "deploy/kubernetes/demo")

    # Debian 12's kubectl has Kustomize 2, which lists a base apart from the resources and knows no `replicas`.
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(PROJECT / "deploy/kubernetes", folder, dirs_exist_ok=True)
        paths = [Path(folder, name, "kustomization.yaml") for name in ("base", "demo")]
        base, demo = (yaml.safe_load(path.read_text()) for path in paths)
        demo["bases"], counts = [demo["resources"].pop(0)], base.pop("replicas")
        for path, content in zip(paths, (base, demo), strict=True):
            path.write_text(yaml.safe_dump(content))
        model = _kustomized(paths[1].parent)
    for count in counts:
        next(each for each in model if each["metadata"]["name"] == count["name"])["spec"]["replicas"] = count["count"]
    return model


def _kustomized(folder):
    return list(yaml.safe_load_all(output_of("kubectl", "kustomize", folder)))
