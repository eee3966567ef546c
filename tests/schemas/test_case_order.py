"""Cases are shown in the order of the numbers in their names."""

import csv
import random

import numpy as np
import pytest

from support import cli
from sylvnet.schemas.case_order import as_numbers, in_reading_order
from sylvnet.schemas.job import Job

IN_ORDER = [
    "scr2 scr2.25 scr2.5 scr10",
    "-2 -0.5 -1e-3 0 1e-3 0,25 .3 +0.5 2 1E1",
    "0,25 0,5 1 1,125",
    "k-1 k-0.5 k0 k0.25 k1",
    "k=-1 k=-0.5 k=1e-3 k=1e-2",
    "line-9 line-10 line-10.5",
    "scr2p25 scr2p5 scr3",
    "v1.2.9 v1.2.10 v1.10.0",
    "0.25,0.5 0.5,0.25 0.5,0.5",
    "2024-1-9 2024-1-10 2024-2-1",
    "a1_-2 a1_-1 a1_1 a2_-2",
    "007 7 base load load9 load9b load10",
]


@pytest.mark.parametrize("names", [names.split() for names in IN_ORDER], ids=IN_ORDER)
def test_names_are_sorted_by_their_numbers(names):
    assert in_reading_order(names[::-1]) == in_reading_order(sorted(names)) == names


def test_only_names_that_are_distinct_numbers_have_places_on_an_axis():
    assert as_numbers(["1e-3", "-0.5", "0,25"]) == [1e-3, -0.5, 0.25]
    for names in (["1", "1.0"], ["1", "k2"], ["1", "2Hz"], ["1", "1.2.3"], ["1", "9" * 400]):
        assert as_numbers(names) is None


def test_any_names_can_be_sorted():
    draw = random.Random(0)
    names = {"".join(draw.choices("019.,pe+-_k٣", k=draw.randint(1, 9))) for _ in range(3000)}
    assert sorted(in_reading_order(names)) == sorted(names)


def test_the_summary_and_the_saved_tables_follow_that_order_and_the_job_does_not(here):
    names = ["scr2", "scr2.25", "scr2.5", "scr10"]
    for name in names:
        np.save(f"{name}.npy", [[2.4 - float(name[3:])]])
    for out in ("cases.csv", "cases.npz"):
        done = cli("stability", "{case}.npy", "--backend", "memory", "--out", out)
    assert "2 unstable (scr2, scr2.25), 2 stable (scr2.5, scr10)" in done.stdout
    assert [row[0] for row in csv.reader((here / "cases.csv").read_text().splitlines())][1:] == names
    with np.load("cases.npz") as saved:
        assert (saved["cases"].tolist(), saved["verdicts"].tolist()) == (names, ["unstable"] * 2 + ["stable"] * 2)
    assert list(Job(kind="stability", n=1, cases=names).cases) == sorted(names)
