"""Independent answers, sample problems and ways to call the command line."""

import contextlib
import functools
import io
import json
import logging
import os
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import scipy.sparse
import typer.main

from sylvnet.cli.main import main

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("SYLVNET_DATA") or ROOT.parent / "shared" / "data").resolve()
SYLVNET = [sys.executable, "-P", "-m", "sylvnet"]
PARTITIONS = ("columns", "rows", "entries", "full", "full-rows", "clusters")

# Building all the commands takes longer than most of them run.
typer.main.get_command = functools.cache(typer.main.get_command)


def shared(name):
    path = DATA / name
    if not path.exists():
        pytest.skip(f"the outside data file {name} is not in SYLVNET_DATA: see docs/internals/testing.md")
    return path


def kronecker(a, b):
    """H, with H·X.ravel() = (AX + XB).ravel()."""
    return np.kron(a, np.eye(len(b))) + np.kron(np.eye(len(a)), np.transpose(b))


def dense_solution(a, b, c):
    """The minimum-norm least-squares X."""
    return np.linalg.lstsq(kronecker(a, b), np.ravel(c), rcond=1e-12)[0].reshape(np.shape(c))


def residual(a, b, c, x):
    return np.linalg.norm(a @ x + x @ b - c) / np.linalg.norm(c)


def factored_residual(a, f, z):
    """The relative residual of X = Z Zᵀ as the Gramian of A and F."""
    triangle = np.linalg.qr(np.hstack([a @ z, z, f]), mode="r")
    image, factor, inputs = np.split(triangle, [z.shape[1], 2 * z.shape[1]], axis=1)
    return np.linalg.norm(image @ factor.T + factor @ image.T + inputs @ inputs.T) / np.linalg.norm(f.T @ f)


def error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def observed_decay(result):
    """The rate at which the residual of `--method flow` fell in the end, in flow time."""
    rounds, residuals, _ = result.history.T
    steps = rounds - np.arange(len(rounds)) * (result.rounds - result.iterations) / len(rounds)  # less the checks
    tail = rounds > 0.7 * rounds[-1]
    return -np.polyfit(steps[tail] * result.step, np.log(residuals[tail]), 1)[0]


def easy_problem(n, m, seed=0):
    """Well conditioned, so that even the slowest flow is quick."""
    rng = np.random.default_rng(seed)
    a, b = (np.eye(k) + 0.3 * rng.standard_normal((k, k)) / np.sqrt(k) for k in (n, m))
    return a, b, rng.standard_normal((n, m))


def singular_problem(n, m, seed=0, *, solvable):
    """A and −B share one eigenvalue."""
    rng = np.random.default_rng(seed)

    def with_spectrum(values):
        basis = np.linalg.qr(rng.standard_normal((len(values),) * 2))[0]
        return basis @ (np.diag(values) + 0.3 * np.triu(rng.standard_normal(basis.shape), 1)) @ basis.T

    a, b = with_spectrum(np.r_[1, rng.uniform(2, 3, n - 1)]), with_spectrum(np.r_[-1, rng.uniform(0.5, 1.5, m - 1)])
    x = rng.standard_normal((n, m))
    return a, b, a @ x + x @ b if solvable else x


def convection_diffusion(order, shift=0.05):
    line = scipy.sparse.diags_array([-1.2, 2.0, -0.8], offsets=[-1, 0, 1], shape=(order, order))
    a = -(scipy.sparse.kronsum(line, line) + shift * scipy.sparse.eye_array(order**2)).tocsr()
    return a, np.random.default_rng(0).standard_normal((order**2, 2))


def literal(matrix):
    return "[" + "; ".join(" ".join(map(repr, row)) for row in np.atleast_2d(matrix).tolist()) + "]"


class Finished(subprocess.CompletedProcess):
    @property
    def json(self):
        return json.loads(self.stdout)


def cli(*arguments):
    """Run a command in this process. Nodes are still real processes; a traceback fails the test."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["sylvnet", *map(str, arguments)]),
        mock.patch.object(logging.getLogger("sylvnet"), "handlers", []),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as stop,
    ):
        main()
    return Finished(arguments, stop.value.code, out.getvalue(), err.getvalue())


def wait_until(condition, seconds=40):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the awaited condition never came"
        time.sleep(0.02)
    return value
