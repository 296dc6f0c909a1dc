"""Files are found by pattern, so that a new variant is checked by existing."""

import re
import subprocess
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from tests.support.system import require
from tvopt_stream.cli.main import main

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
COMPOSE_FILES = sorted(DEPLOY.rglob("compose*.y*ml"))
UNITS = sorted(DEPLOY.rglob("*.service"))
RESOURCES = {
    f"{path.relative_to(DEPLOY)}:{resource['kind']}/{resource['metadata']['name']}": resource
    for path in sorted(DEPLOY.glob("kubernetes*/**/*.y*ml"))
    for resource in yaml.safe_load_all(path.read_text())
}
PODS = {
    name: resource["spec"]["template"]["spec"]
    for name, resource in RESOURCES.items()
    if "template" in resource.get("spec", {})
}
CONFIG_FILES = sorted([*DEPLOY.rglob("*.toml"), *(ROOT / "examples").rglob("*.toml")])
EMBEDDED_CONFIGS = {
    f"{name}/{file}": text
    for name, resource in RESOURCES.items()
    for file, text in resource.get("data", {}).items()
    if file.endswith(".toml")
}


def short(path):
    return str(path.relative_to(ROOT))


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def compose_command():
    try:
        run("docker", "compose", "version")
    except (AssertionError, OSError):
        return [require("docker-compose")]
    return ["docker", "compose"]


def test_every_pattern_finds_files():
    assert all([COMPOSE_FILES, UNITS, RESOURCES, PODS, CONFIG_FILES, EMBEDDED_CONFIGS])


@pytest.mark.parametrize("path", CONFIG_FILES, ids=short)
def test_config_passes_check(path):
    assert main(["check", str(path)]) == 0


@pytest.mark.parametrize("name", EMBEDDED_CONFIGS)
def test_config_in_a_manifest_passes_check(name, tmp_path):
    (tmp_path / "config.toml").write_text(EMBEDDED_CONFIGS[name])
    assert main(["check", str(tmp_path / "config.toml")]) == 0


@pytest.mark.parametrize("path", COMPOSE_FILES, ids=short)
def test_compose_file_is_valid_mounts_what_exists_and_publishes_on_loopback(path):
    run(*compose_command(), "-f", path, "config", "--quiet")
    for service in yaml.safe_load(path.read_text())["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        for volume in service.get("volumes", ()):
            assert not volume.startswith(".") or (path.parent / volume.split(":")[0]).exists()


@pytest.mark.parametrize("path", UNITS, ids=short)
def test_unit_is_valid_and_hardened(path):
    analyze = require("systemd-analyze")
    # An unknown directive is only a warning, which names the file.
    assert path.name not in run(analyze, "verify", path).stderr
    run(analyze, "security", "--offline=true", "--threshold=20", path)


@pytest.mark.parametrize("name", RESOURCES)
def test_manifest_fits_the_kubernetes_schema(name):
    assert kubernetes_validate.validate(RESOURCES[name], "1.30", strict=True)


@pytest.mark.parametrize("name", PODS)
def test_pod_is_not_root_and_is_probed(name):
    assert PODS[name]["securityContext"]["runAsNonRoot"]
    for container in PODS[name]["containers"]:
        assert {"livenessProbe", "readinessProbe"} <= container.keys()


def test_the_image_copies_what_exists_and_does_not_run_as_root():
    dockerfile = (DEPLOY / "Dockerfile").read_text()
    let_in = (DEPLOY / "Dockerfile.dockerignore").read_text().split()
    for line in re.findall(r"^COPY (?!--from)(.+) \S+$", dockerfile, re.MULTILINE):
        for source in line.split():
            assert (ROOT / source).exists()
            assert f"!{source}" in let_in
    assert re.search(r"^USER [1-9]\d+", dockerfile, re.MULTILINE)


def test_no_image_names_a_registry_host():
    files = [DEPLOY / "Dockerfile", *DEPLOY.rglob("*.y*ml")]
    images = [
        image for path in files for image in re.findall(r"(?:FROM|image:) (\S+)", path.read_text())
    ]
    assert images
    assert not [image for image in images if re.match(r"[^/]*[.:][^/]*/", image)]
