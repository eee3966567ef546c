"""The manual's links lead somewhere, and its examples run as printed: its `sh` and `python` blocks.

An `output` block quotes the `sh` block before it, with … for what it leaves out. `console` blocks are only shown.
"""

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
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
END_OF_STEP = "end-of-this-step"


def name(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, language):
    return "\n".join(text for kind, text in FENCE.findall(page.read_text()) if kind == language)


def steps(page):
    """Each `sh` block, with what the page quotes of its output."""
    found = []
    for kind, text in FENCE.findall(page.read_text()):
        if kind == "sh":
            found.append([text.rstrip(), ""])
        elif kind == "output":
            found[-1][1] += text
    return found


def is_quoted(quote, shown):
    """Lines may be wrapped anew."""
    pieces = " ".join(quote.split()).split("…")
    return re.search(".*".join(re.escape(piece.strip()) for piece in pieces), " ".join(shown.split())) is not None


def prose(page):
    return FENCE.sub("", page.read_text())


def links(page):
    """As the file and the anchor."""
    targets = re.findall(r"\]\(([^):]+)\)", re.sub(r"`[^`\n]*`", "", prose(page)))
    parted = (target.partition("#") for target in targets)
    return [((page.parent / path).resolve() if path else page, anchor) for path, _, anchor in parted]


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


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


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")], ids=name)
def test_shell_examples(page, tmp_path):
    (first,) = free_ranges([40])
    script = ""
    for commands, quote in steps(page):
        verdict = re.search(r"^(unstable|misses|inconclusive)\b[a-z ]*:", quote, re.MULTILINE)
        code = {"unstable": 5, "misses": 5, "inconclusive": 3}[verdict[1]] if verdict else 0
        script += commands + f" && exit 1 || [ $? = {code} ]" * bool(code) + f"\necho {END_OF_STEP}\n"
    script = re.sub(r"127\.0\.0\.1:70(\d\d)", lambda port: f"127.0.0.1:{first + int(port[1])}", script)
    warm = sys.platform == "linux" and page.name != "README.md"  # whose commands start as a user's do
    shown = run(["bash", "-euo", "pipefail", "-c", script], tmp_path, warm=warm)
    for (_, quote), own in zip(steps(page), shown.split(END_OF_STEP)[:-1], strict=True):
        assert is_quoted(quote, own), f"{quote}\nis not in\n{own}"
    if page.name in ("deploy.md", "cluster-file.md"):
        assert shown.count("stable: every eigenvalue") >= 4  # each node, and the coordinator


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=name)
def test_python_examples(page, tmp_path):
    (tmp_path / "example.py").write_text(blocks(page, "python"))
    assert run([sys.executable, "example.py"], tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    broken = [
        f"{os.path.relpath(target, page.parent)}#{anchor}"
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_readme_lists_every_page():
    assert set(PAGES[1:]) <= {target for target, _ in links(PAGES[0])}


def test_the_code_names_pages_that_exist():
    folders = ("benchmarks", "coordinator", "nodes", "schemas", "sylvnet", "tests")
    missing = [
        f"{name(source)}: {page}"
        for folder in folders
        for source in (ROOT / folder).rglob("*.py")
        for page in re.findall(r"docs/[\w/-]+\.md", source.read_text())
        if not (ROOT / page).exists()
    ]
    assert missing == []
