"""The compose files, run without a Docker engine: each service is a process that sees only its mounts."""

import os
import shutil
import subprocess

import numpy as np
import pytest
import yaml

from support import ROOT, SYLVNET, cli, dense_solution
from sylvnet.examples import EXAMPLE_1


def start_service(daemons, name, service, source_of):
    """Copy the service's one mount to a folder of its own, and run its command there."""
    (mount,) = service["volumes"]
    source, target = mount.split(":")
    private = shutil.copytree(source_of(source), daemons.root / "containers" / name)
    assert {path.name for path in private.iterdir()} == {"cluster.toml", "secret.key"} | (
        {"shard.npz"} if name != "coordinator" else set()
    )
    assert service["environment"]["SYLVNET_HOSTS"] == "{name}"
    # Service names resolve only inside Docker, so here every name is localhost.
    environment = os.environ | service["environment"] | {"SYLVNET_HOSTS": "localhost"}
    daemons.run(name, [*SYLVNET, *(word.replace(target, str(private)) for word in service["command"])], env=environment)
    return private


def test_the_demo_file_ends_with_example_1s_result(daemons):
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    setup = services.pop("setup")
    volumes = {name: daemons.root / path.lstrip("/") for name, path in (v.split(":") for v in setup["volumes"])}
    for folder in volumes.values():
        folder.mkdir(parents=True)
    for _ in range(2):  # a second `up` finds the volumes filled
        assert cli(*(daemons.root / w[1:] if w.startswith("/") else w for w in setup["command"])).returncode == 0
    assert list(services) == ["coordinator", *(f"node-{node}" for node in range(5))]
    for name, service in services.items():
        assert service["depends_on"] == {"setup": {"condition": "service_completed_successfully"}}
        start_service(daemons, name, service, volumes.get)
    assert daemons.wait() == {0}
    printed = daemons.output("coordinator").partition("X =")[2].replace("[", " ").replace("]", " ").split()
    np.testing.assert_allclose(np.array(printed, float), dense_solution(*EXAMPLE_1).ravel(), atol=1e-8)


def test_splits_file_runs_a_job_that_is_not_restarted_for_its_verdict(daemons):
    assert cli("split", "[1 2; 0 -3]", "--job", "stability", "--out", daemons.root).returncode == 0
    services = yaml.safe_load((daemons.root / "docker-compose.yml").read_text())["services"]
    folders = [start_service(daemons, name, service, daemons.root.joinpath) for name, service in services.items()]
    assert daemons.wait() == {0}
    assert daemons.output("coordinator").startswith("unstable")
    for folder, service in zip(folders, services.values(), strict=True):
        assert service["restart"].startswith("on-failure")
        assert cli(*service["healthcheck"]["test"][2:-1], folder).returncode == 0


@pytest.mark.skipif(not shutil.which("docker-compose"), reason="docker-compose is not installed")
def test_docker_compose_accepts_both_files(tmp_path):
    cli("split", "[1 2; 0 -3]", "--job", "stability", "--out", tmp_path / "job")
    for folder in (ROOT, tmp_path / "job"):
        done = subprocess.run(["docker-compose", "config"], cwd=folder, capture_output=True, text=True, check=True)
        assert "node-1" in yaml.safe_load(done.stdout)["services"]
