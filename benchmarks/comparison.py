"""Running sylvnet and a reference in turns, and printing each pair as a row of a table."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import common
import numpy as np
import scipy.linalg

from support import error
from sylvnet.local.split import split_problem

_FURTHER_FIGURES = ("{:,.0f} MB", "{:,.0f} rounds", "{:,.0f} MB sent")
_counts = []


def run_sections(*sections):
    """Those that the command line names, or all."""
    names = [section.__name__ for section in sections]
    if unknown := [name for name in sys.argv[1:] if name not in names]:
        sys.exit(f"There is no section {unknown[0]}. Name some of {', '.join(names)}.")
    print("| work | sylvnet | reference | its figure | ratio |\n|---|---|---|---|---|")
    for section in sections:
        if section.__name__ in (sys.argv[1:] or names):
            section()
    if _counts:
        print("\n| work | takes |\n|---|---|", *_counts, sep="\n")


def in_turns(repeats, *contenders):
    """The median of each figure of each contender."""
    runs = [[np.atleast_1d(contender()) for contender in contenders] for _ in range(repeats)]
    return [np.median(own, axis=0) for own in zip(*runs, strict=True)]


def row(work, reference, ours, theirs, unit):
    """Each of `ours` and `theirs` is a time, and perhaps a node's peak megabytes, rounds and all megabytes sent."""
    digits = 9 if unit == "rounds" else 3
    shown = [
        ", ".join([f"{float(f'{own[0]:.{digits}g}'):,g} {unit}", *map(str.format, _FURTHER_FIGURES, own[1:])])
        for own in (ours, theirs)
    ]
    ratio = ours[0] / theirs[0]
    outcome = (
        f"{ratio:.2f}× its {'rounds' if unit == 'rounds' else 'time'}" if ratio > 1 else f"{1 / ratio:,.2f}× faster"
    )
    print("|", " | ".join([work, shown[0], reference, shown[1], outcome]), "|", flush=True)


def count(work, figure, unit):
    """A figure without a reference, for a table of its own."""
    _counts.append(f"| {work} | {figure:,.0f} {unit} |")


def output(*command):
    return subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True, timeout=1800).stdout


def timed(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def on_each_node(problem, command):
    """What one process for each node prints. `command` makes its arguments from its folder."""
    with tempfile.TemporaryDirectory() as folder:
        split_problem(problem, Path(folder))
        nodes = [
            subprocess.Popen(
                [sys.executable, *map(str, command(f"{folder}/{name}"))],
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )
            for name in problem.plan.names
        ]
        try:
            return [float(node.communicate(timeout=600)[0]) for node in nodes]
        finally:
            for node in nodes:
                node.kill()


def data_file(name):
    if (path := common.DATA / f"{name}.mat").exists():
        return path
    print(f"| {name} | skipped: set SYLVNET_DATA to the folder that holds {name}.mat | | | |")
    return None


def central_solve(a):
    started = time.perf_counter()
    x = scipy.linalg.solve_continuous_lyapunov(a, -np.eye(len(a)))
    seconds = time.perf_counter() - started
    assert error(a @ x + x @ a.T, -np.eye(len(a))) < 1e-3
    return seconds
