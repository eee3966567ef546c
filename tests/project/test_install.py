"""Installed outside the checkout, beside a user's own schemas.py and nodes/."""

import os
import shutil
import site
import subprocess
import sys

import pytest

from support import ROOT


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_from_an_installed_copy(tmp_path, source):
    def run(*command, **options):
        return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout

    copy, target, project = tmp_path / "copy", tmp_path / "site", tmp_path / "project"
    shutil.copytree(
        ROOT, copy, symlinks=True, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
    )
    pip, offline = (sys.executable, "-m", "pip"), ("--no-deps", "--no-build-isolation", "--no-index")
    if source == "wheel":
        run(*pip, "wheel", *offline, "--wheel-dir", tmp_path, copy)
        (requirement,) = tmp_path.glob("*.whl")
    else:
        for arguments in (["init"], ["add", "."], ["commit", "-m", "A copy"]):
            run("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", *arguments, cwd=copy)
        requirement = f"git+{copy.as_uri()}"
    run(*pip, "install", *offline, "--target", target, requirement)
    shutil.rmtree(copy)
    assert {path.name for path in target.iterdir() if "dist-info" not in path.name} == {"bin", "sylvnet"}

    (project / "nodes").mkdir(parents=True)
    for name in ("schemas.py", "coordinator.py", "nodes/__init__.py"):
        (project / name).write_text("raise SystemExit('the wrong module was imported')")
    # -S keeps the checkout's own editable install out of sight, while its dependencies stay on the path.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(target), str(project), *site.getsitepackages()])}
    shown = run(sys.executable, "-S", target / "bin/sylvnet", "demo", cwd=project, env=environment)
    assert all(word in shown for word in ("solved:", "\nstable:", "unstable:"))
