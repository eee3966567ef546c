"""Installed outside the checkout, beside a user's own schemas.py and nodes/."""

import os
import re
import shutil
import site
import subprocess
import sys

from support import ROOT

PIP, OFFLINE = (sys.executable, "-m", "pip"), ("--no-deps", "--no-build-isolation", "--no-index")


def run(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


def install(requirement, target):
    """The installed files, less pip's records of where they came from."""
    run(*PIP, "install", *OFFLINE, "--no-compile", "--target", target, requirement)
    assert {path.name for path in target.iterdir() if "dist-info" not in path.name} == {"bin", "sylvnet"}
    files = [path for path in target.rglob("*") if path.name not in ("RECORD", "direct_url.json")]
    assert not any(path.is_symlink() for path in files)
    return {path.relative_to(target): path.read_bytes() for path in files if path.is_file()}


def test_a_wheel_an_sdist_and_git_install_the_same_files_and_the_demo_runs_from_them(tmp_path):
    copy, target, project = tmp_path / "copy", tmp_path / "site", tmp_path / "project"
    shutil.copytree(
        ROOT, copy, symlinks=True, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
    )
    for arguments in (["init"], ["add", "."], ["commit", "-m", "A copy"]):
        run("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", *arguments, cwd=copy)
    run(sys.executable, "-c", "from setuptools.build_meta import build_sdist; build_sdist('..')", cwd=copy)
    run(*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, copy)
    from_git = install(f"git+{copy.as_uri()}", tmp_path / "git")
    shutil.rmtree(copy)
    assert install(*tmp_path.glob("*.whl"), target) == from_git
    assert install(*tmp_path.glob("*.tar.gz"), tmp_path / "sdist") == from_git

    (project / "nodes").mkdir(parents=True)
    for name in ("schemas.py", "coordinator.py", "nodes/__init__.py"):
        (project / name).write_text("raise SystemExit('the wrong module was imported')")
    # -S keeps the checkout's own editable install out of sight, while its dependencies stay on the path.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(target), str(project), *site.getsitepackages()])}
    shown = run(sys.executable, "-S", target / "bin/sylvnet", "demo", cwd=project, env=environment)
    assert re.findall(r"^(solved|stable|unstable):", shown, re.MULTILINE) == [
        "unstable",
        "stable",
        "unstable",
        "solved",
    ]
