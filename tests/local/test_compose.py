"""The Dockerfile and the compose files, replayed without a Docker engine."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest
import yaml

from containers import Image, Project, as_compose_reads, words
from support import ROOT, cli, dense_solution
from sylvnet.examples import EXAMPLE_1


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    return Image(ROOT, tmp_path_factory.mktemp("image"))


def held(folder):
    return {path.name for path in folder.iterdir()}


def test_the_demo_file_ends_with_example_1s_result(image, daemons):
    project = Project(ROOT, image, daemons)
    for _ in range(2):  # a second `up` finds the volumes filled
        project.start("setup")
        assert daemons.wait() == {0}
    members = [name for name in project.services if name != "setup"]
    assert members == ["coordinator", *(f"node-{node}" for node in range(5))]
    for name in members:
        assert project.services[name]["depends_on"] == {"setup": {"condition": "service_completed_successfully"}}
        (folder,) = project.mounts(name).values()
        assert held(folder) == {"cluster.toml", "secret.key"} | ({"shard.npz"} if name != "coordinator" else set())
    for name in members:
        project.start(name)
    assert daemons.wait() == {0}
    printed = daemons.output("coordinator").partition("X =")[2].replace("[", " ").replace("]", " ").split()
    np.testing.assert_allclose(np.array(printed, float), dense_solution(*EXAMPLE_1).ravel(), atol=1e-8)


def test_splits_file_runs_a_job_that_is_not_restarted_for_its_verdict(image, daemons):
    assert cli("split", "[1 2; 0 -3]", "--job", "stability", "--timeout", 20, "--out", daemons.root).returncode == 0
    project = Project(daemons.root, image, daemons)
    for name, service in project.services.items():
        assert service["restart"].startswith("on-failure")
        assert list(project.mounts(name).values()) == [daemons.root / name]
        project.start(name)
    assert daemons.wait() == {0}
    assert daemons.output("coordinator").startswith("unstable")
    assert (daemons.root / "coordinator/X.npz").exists()
    for name, service in project.services.items():
        project.start(name, service["healthcheck"]["test"][1:])
    assert daemons.wait() == {0}


@pytest.mark.skipif(os.geteuid() or not shutil.which("setpriv"), reason="acting as other users needs root and setpriv")
@pytest.mark.parametrize("engine", ["rootful", "rootless"])
def test_splits_containers_read_their_keys_and_write_as_their_owner(engine):
    with tempfile.TemporaryDirectory() as name:  # other users cannot enter tmp_path
        root, owner = Path(name), 12345
        root.chmod(0o755)
        cli("split", "[-1]", "--job", "stability", "--out", root / "job")
        service, data = (
            yaml.safe_load((root / "job/docker-compose.yml").read_text())["services"]["node-0"],
            root / "data",
        )
        (root / "job/node-0").rename(data)
        for path in (data, *data.iterdir()):
            os.chown(path, owner, owner)
        (root / "sylvnet").write_text('#!/bin/sh\ncp "$2/secret.key" "$2/$1"\n')
        (root / "sylvnet").chmod(0o755)
        assert (service["user"], service["cap_drop"]) == ("0:0", ["ALL"])
        kept = "".join(f",+{capability.lower()}" for capability in service["cap_add"])
        container = ["setpriv", "--no-new-privs", f"--bounding-set=-all{kept}"]
        if engine == "rootless":  # the user who runs the engine is root in the container
            container[:0] = ["setpriv", f"--reuid={owner}", f"--regid={owner}", "--clear-groups", "unshare", "-Ur"]
        if subprocess.run([*container, "true"], capture_output=True).returncode:
            pytest.skip("this machine does not allow such a sandbox")
        for command in (service["entrypoint"] + service["command"], service["healthcheck"]["test"][1:]):
            environment = {"PATH": f"{root}:{os.defpath}"}
            subprocess.run([*container, *words(command, {"/data": data})], env=environment, check=True)
        assert [(data / made).stat().st_uid for made in ("node", "status")] == [owner, owner]


@pytest.mark.skipif(not shutil.which("docker-compose"), reason="docker-compose is not installed")
def test_docker_compose_accepts_both_files(tmp_path):
    cli("split", "[1 2; 0 -3]", "--job", "stability", "--out", tmp_path / "job")
    for folder in (ROOT, tmp_path / "job"):
        assert "node-1" in as_compose_reads(folder / "docker-compose.yml")["services"]
