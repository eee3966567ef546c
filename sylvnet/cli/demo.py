"""`sylvnet demo`."""

import json
import sys
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from sylvnet.cli.flags import Json
from sylvnet.cli.solving import run_shown
from sylvnet.examples import EXAMPLE_1, grid_areas
from sylvnet.files.system import as_system
from sylvnet.runtime.cluster_file import CLUSTER_FILE
from sylvnet.runtime.storage import sync_tree
from sylvnet.schemas.errors import InputError
from sylvnet.sharding.problem import Problem

_GRID_STORIES = (
    (
        "1. A grid of three areas and twelve machines. Each area's daemon holds its own model, with named ports.\n"
        "   The run is sealed: the three learn the verdict, and nothing of each other's models.",
        1.5,
        "stable",
    ),
    (
        "2. The line between the first two areas is loaded past its limit. Each area alone is still stable.",
        -0.9,
        "unstable",
    ),
)


def demo(
    solve_only: Annotated[bool, typer.Option("--solve-only", help="Run only the paper's example.")] = False,
    prepare: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Only write the folders of the paper's example, as docker compose does."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Give a small power grid two sealed verdicts, then solve the paper's first example.

    With --json, the object is that example's result, with the grid's two under "grid".

    \b
    Example:
      sylvnet demo
    """
    a, b, c = EXAMPLE_1
    example = Problem.build("solve", {"A": a, "B": b, "C": c}, {"nodes": 5})
    if prepare:
        _prepare(example, prepare)
        return

    def say(*words: object) -> None:
        print(*words, file=sys.stderr if as_json else sys.stdout)

    grids, as_expected = [], True
    for story, tie, expected in () if solve_only else _GRID_STORIES:
        say(f"{story}\n")
        areas = [as_system(area, f"area {place + 1}") for place, area in enumerate(grid_areas(tie))]
        verdict = run_shown(Problem.of_subsystems(areas, {"graph": "path", "method": "sealed"}), wants_x=False)
        say(f"{verdict}\n")
        grids.append(verdict.to_dict())
        as_expected &= verdict.verdict == expected
    say(f"{len(grids) + 1}. A X + X B = C by an open method, on five daemons that each hold a column of B and C.")
    say('   (Example 1 of Deng, Hong, Anderson and Shi, "Network Flows that Solve Sylvester Matrix Equations")\n')
    result = run_shown(example)
    say(result)
    if result.x is not None:
        say("X =", np.array2string(result.x, precision=6, prefix="X = "))
    if as_json:
        print(json.dumps(result.to_dict() | {"grid": grids}))
    raise typer.Exit(0 if as_expected and result.ok else 3)


def _prepare(example: Problem, root: Path) -> None:
    """Unlike split, this fills folders that exist already, as mounted volumes do."""
    from sylvnet.local.folders import write_folders

    if (root / example.plan.names[-1] / CLUSTER_FILE).exists():
        print(f"{root} is prepared already.")
        return
    try:
        root.mkdir(parents=True, exist_ok=True)
        write_folders(example, root, collect=True)
        sync_tree(root)
    except OSError as error:
        raise InputError(f"Cannot write to {root}: {error.strerror}. Name a writable folder.") from None
    print(f"Wrote new keys and the five shards to {root}.")
