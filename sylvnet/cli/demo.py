"""`sylvnet demo`."""

import json
import sys
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from sylvnet.cli.flags import Json
from sylvnet.cli.solving import run_shown
from sylvnet.examples import EXAMPLE_1, compensated_line, grid_areas, wind_farm
from sylvnet.files.system import as_system
from sylvnet.files.write import PAGE_SUFFIXES, check_output
from sylvnet.runtime.cluster_file import CLUSTER_FILE
from sylvnet.runtime.storage import sync_tree
from sylvnet.schemas.errors import InputError
from sylvnet.sharding.problem import Problem
from sylvnet.sharding.study import study_of_subsystems

_STUDY_STORY = (
    "1. A wind farm feeds a line with a series capacitor, at 10% to 60% compensation. Its vendor and the grid's\n"
    "   operator each run a daemon on their own model. The run is sealed: both learn each verdict, what oscillates\n"
    "   and whose it is, and nothing else of each other's models. You hold both, so you see both owners' states.\n"
)
_GRID_STORIES = (
    (
        "2. A grid of three areas and twelve machines. Each area's daemon holds its own model, with named ports.\n"
        "   The run is sealed too: the three learn the verdict, and nothing of each other's models.",
        1.5,
        "stable",
    ),
    (
        "3. The line between the first two areas is loaded past its limit. Each area alone is still stable.",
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
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a page about the study.")] = None,
) -> None:
    """Run a sealed study of a wind farm, give a power grid two sealed verdicts, and solve the paper's first example.

    With --json, the object is that example's result, with the others under "study" and "grid".

    \b
    Example:
      sylvnet demo
    """
    a, b, c = EXAMPLE_1
    example = Problem.build("solve", {"A": a, "B": b, "C": c}, {"nodes": 5})
    if report and (prepare or solve_only):
        raise InputError("--report is about the study, which --solve-only and --prepare leave out. Remove one of them.")
    if report:
        check_output(report, (), PAGE_SUFFIXES)
    if prepare:
        _prepare(example, prepare)
        return

    def say(*words: object) -> None:
        print(*words, file=sys.stderr if as_json else sys.stdout)

    study, grids, as_expected = None, [], True
    if not solve_only:
        say(_STUDY_STORY)
        study = run_shown(_study(), wants_x=False)
        as_expected = study.cases[0].verdict == "stable" and study.cases[-1].mode is not None
        if report:
            study.write_report(report)
        say(f"{study}\n" + (f"Saved {report}.\n" if report else "Pass --report FILE.html for pictures.\n"))
    for story, tie, expected in () if solve_only else _GRID_STORIES:
        say(f"{story}\n")
        areas = [as_system(area, f"area {place + 1}") for place, area in enumerate(grid_areas(tie))]
        verdict = run_shown(Problem.of_subsystems(areas, {"graph": "path", "method": "sealed"}), wants_x=False)
        say(f"{verdict}\n")
        grids.append(verdict.to_dict())
        as_expected &= verdict.verdict == expected
    number = 1 if solve_only else 4
    say(f"{number}. A X + X B = C by an open method, on five daemons that each hold a column of B and C.")
    say('   (Example 1 of Deng, Hong, Anderson and Shi, "Network Flows that Solve Sylvester Matrix Equations")\n')
    result = run_shown(example)
    say(result)
    if result.x is not None:
        say("X =", np.array2string(result.x, precision=6, prefix="X = "))
    if as_json:
        print(json.dumps(result.to_dict() | {"study": study and study.to_dict(), "grid": grids}))
    raise typer.Exit(0 if as_expected and result.ok else 3)


def _study() -> Problem:
    lines = {str(percent): compensated_line(percent / 100) for percent in range(10, 70, 10)}
    labels = "the wind farm", "the line"
    return study_of_subsystems(
        lines, lambda line: [*map(as_system, (wind_farm(), line), labels)], labels, {"method": "sealed"}, explain=True
    )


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
