"""The manual's examples run as printed: its `sh` and `python` blocks. `console` blocks are only shown."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import warm_start
from support import ROOT
from sylvnet.local.ports import free_ranges

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return "\n".join(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE))


def run(command, folder, *, warm=False):
    (programs := folder / ".bin").mkdir()
    path = os.pathsep.join([str(programs), str(Path(sys.executable).parent), os.environ["PATH"]])
    with subprocess.Popen(
        command,
        cwd=folder,
        env=os.environ | {"PATH": path},
        pass_fds=[warm_start.write_command(programs)] if warm else [],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            shown, _ = process.communicate(timeout=120)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == 0, shown
    return shown


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")], ids=lambda page: page.name)
def test_shell_examples(page, tmp_path):
    (first,) = free_ranges([40])
    script = re.sub(r"127\.0\.0\.1:70(\d\d)", lambda port: f"127.0.0.1:{first + int(port[1])}", blocks(page, "sh"))
    warm = sys.platform == "linux" and page.name != "README.md"  # whose commands start as a user's do
    shown = run(["bash", "-euo", "pipefail", "-c", script], tmp_path, warm=warm)
    if page.name in ("deploy.md", "cluster-file.md"):
        assert shown.count("stable: every eigenvalue") >= 4  # each node, and the coordinator


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples(page, tmp_path):
    (tmp_path / "example.py").write_text(blocks(page, "python"))
    assert run([sys.executable, "example.py"], tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[#)]", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
