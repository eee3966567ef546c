"""The HTML report, in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

import sylvnet
from support import cli
from sylvnet.views.plots import draw_graph, draw_traffic, new_axes

HOSTILE = "<img src=x onerror=document.title=1>&"
# The page allows no scripts, so the probe measures it from a frame around it.
PROBE = """<iframe src="run.html" width="420" height="900"></iframe><script>
onload = () => { const page = frames[0].document; document.body.textContent = JSON.stringify({
  title: page.title, text: page.body.innerText, widths: [...page.images].map(image => image.naturalWidth),
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  requests: frames[0].performance.getEntriesByType("resource").length }) }
</script>"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
def test_the_page_shows_the_run_and_keeps_names_as_text(daemons):
    daemons.split("stability", {"A": [[1, 2], [0, -3]]}, {})
    for name in daemons.members:
        daemons.edit(name, '"node-1"', json.dumps(HOSTILE))
        daemons.edit(name, f'"{daemons.cluster.name}"', json.dumps(HOSTILE))
    for name, row in zip(daemons.nodes, ("[1 2]", "[0 -3]"), strict=True):
        assert cli("shard", daemons.root / name, "--a", row, "--replace").returncode == 0
    (daemons.root / "node-0/state").mkdir()
    (daemons.root / "node-0/state/checkpoint-5.npz").write_text("damaged")
    daemons.start("coordinator", "--report", daemons.root / "run.html")
    for name in daemons.nodes:
        daemons.start(name)
    assert daemons.wait() == {5}
    (daemons.root / "probe.html").write_text(PROBE)
    quiet = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags = [*quiet.split(), "disable-sync", "allow-file-access-from-files", f"user-data-dir={daemons.root}/browser"]
    flags += ["host-resolver-rules=MAP * ~NOTFOUND", "dump-dom"] + ["no-sandbox"] * (os.geteuid() == 0)
    command = ["chromium", *(f"--{flag}" for flag in flags), (daemons.root / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=90, check=True).stdout
    seen = json.loads(html.unescape(re.search("<body>(.*)</body>", dom, re.DOTALL)[1]))
    assert (seen["title"], seen["overflow"], seen["requests"]) == (f"{HOSTILE}: Unstable", 0, 0)
    assert len(seen["widths"]) == 4
    assert min(seen["widths"]) > 500
    for words in (HOSTILE, "1 eigenvalue with a real part above 0", "A[1, :]", "checkpoint-5.npz is not used"):
        assert words in seen["text"]
    written = re.search(rf"Cluster {re.escape(HOSTILE)}\. Report written on (\S+)", seen["text"])[1]
    assert date.today() - date.fromisoformat(written) in (timedelta(0), timedelta(1))


@pytest.mark.parametrize(
    ("arguments", "headline"),
    [
        (["solve", "[1]", "[-1]", "[1]"], "No solution"),
        (["solve", "[1]", "[1]", "[0]"], "Solved"),
        (["gramian", "[-1 1; 0 -2]", "[1; 1]"], "Solved"),
        (["solve", "[1 0; 0 2]", "[1 0; 0 2]", "[1 2; 3 4]", "--partition", "clusters"], "Solved"),
    ],
)
def test_every_outcome_has_a_page(here, arguments, headline):
    cli(*arguments, "--backend", "memory", "--report", "run.html")
    assert f"<h1>{headline}</h1>" in (here / "run.html").read_text()


def test_the_page_has_the_equation_with_its_e(here):
    cli("lyapunov", "[-1]", "[1]", "--e", "[2]", "--backend", "memory", "--report", "run.html")
    assert "A X Eᵀ + E X Aᵀ = C" in (here / "run.html").read_text()


def test_a_residual_is_shown_for_an_equation_and_not_under_a_verdict(here):
    cli("stability", "[-1 9; 0 -2]", "--backend", "memory", "--report", "verdict.html")
    cli("solve", "[1]", "[1]", "[1]", "--backend", "memory", "--report", "equation.html")
    assert "<dt>Residual" in (here / "equation.html").read_text()
    assert "<dt>Residual" not in (here / "verdict.html").read_text()
    assert "needs no small residual" in (here / "verdict.html").read_text()


@pytest.mark.filterwarnings("error")
def test_plots_name_the_nodes_in_plain_text():
    collection = sylvnet.check_stability(-np.eye(4), nodes=4, backend="memory")._collection
    plan = replace(collection.plan, names=("Zürich", r"$\nomath$", "東京", "x" * 100))
    for draw, subject in ((draw_graph, plan), (draw_traffic, replace(collection, plan=plan))):
        figure, axes = new_axes()
        draw(axes, subject)
        figure.draw_without_rendering()
        shown = {text.get_text() for text in (*axes.texts, *axes.get_yticklabels())}
        assert {"Zürich", r"$\nomath$", "node 2", "x" * 15 + "… (3)"} <= shown
