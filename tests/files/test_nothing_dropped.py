"""Text where a number belongs, and files of other programs, are read or refused by name, and never passed over."""

import zipfile

import numpy as np
import openpyxl
import pytest
import scipy.io

from support import cli, shared
from sylvnet.files.system import read_system
from sylvnet.schemas.errors import InputError

LAG = {"A": [[-1]], "B": [[1]], "C": [[1]]}


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("m.xlsx")
    return "m.xlsx"


def with_saved_value(value):
    with zipfile.ZipFile("m.xlsx") as before:
        parts = {name: before.read(name) for name in before.namelist()}
    with zipfile.ZipFile("m.xlsx", "w") as after:
        for name, part in parts.items():
            after.writestr(
                name,
                part.replace(b"<v />", b"<v/>").replace(b"<v></v>", b"<v/>").replace(b"<v/>", b"<v>%d</v>" % value),
            )
    return "m.xlsx"


def test_a_decimal_comma_in_a_lone_cell_is_read(here):
    assert read_system(workbook(**LAG, D=[["-1,5"]])).d == -1.5


@pytest.mark.parametrize("sheet", ["B", "D", "E", "Ts", "InputDelay"])
@pytest.mark.parametrize(("cell", "words"), [("=1+2", "formula is not saved"), ("tbd", "holds no numbers")])
def test_a_sheet_without_a_number_is_not_zero(here, sheet, cell, words):
    with pytest.raises(InputError, match=f"sheet {sheet}.*{words}"):
        read_system(workbook(**LAG | {sheet: [[cell]]}))


def test_blanks_in_a_name_do_not_hide_a_sheet_and_an_unused_one_is_noted(here):
    system = read_system(workbook(**LAG | {"D ": [[-1.5]], "Sample Time": [[0.1]], "E matrix": [[2]]}))
    assert (system.d, system.model.dt) == (-1.5, 0.1)
    assert "'E matrix'" in system.model.notes[0]


def test_a_blank_unit_does_not_take_that_of_its_neighbour(here):
    with pytest.raises(InputError, match="one unit for 2 ports"):
        read_system(workbook(**LAG | {"B": [[1, 2]], "InputUnit": [["kA", None]]}))


def test_a_formula_counts_by_its_saved_value_unless_that_only_holds_its_place(here):
    workbook(**LAG, D=[["=1+2"]], notes=[["=A1"]])
    assert read_system(with_saved_value(3)).d == 3
    workbook(**LAG, D=[["=1+2"]])
    with pytest.raises(InputError, match="formula is not saved"):
        read_system(with_saved_value(0))


@pytest.mark.parametrize("den", [[["one", 3, 2]], [["=1", 3, 2]], [[1, 3, "=2"]], [["s^0", "s^1", "s^2"], [2, 3, 1]]])
def test_a_bad_cell_does_not_change_the_order(here, den):
    with pytest.raises(InputError, match="den"):
        read_system(workbook(num=[[1]], den=den))


@pytest.mark.parametrize("den", [[["den", 1, 3, 2]], [["s^2", "s^1", "s^0"], [1, 3, 2]], [["1,0", 3, 2]]])
def test_labels_that_are_clear_are_taken(here, den):
    assert sorted(np.linalg.eigvals(read_system(workbook(num=[[1]], den=den)).model.a)) == [-2, -1]


@pytest.mark.parametrize("name", ["D", "E", "Ts"])
def test_text_in_a_mat_file_is_not_passed_over(here, name):
    scipy.io.savemat("m.mat", LAG | {name: "1.5"})
    with pytest.raises(InputError, match=f"{name} in m.mat does not hold numbers"):
        read_system("m.mat")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("\nLinearized model: Predictions were generated\n\nA: 1 x 1\n -1.0\n", "OpenFAST"),
        ('model linearized_model "m"\n  parameter Integer n = 1;\nend linearized_model;\n', "Modelica"),
        ("function [A, B, C, D] = linearized_model()\nA = [-1];\nend\n", "a program"),
    ],
)
def test_a_file_of_another_program_is_named(here, text, words):
    (here / "m.txt").write_text(text)
    for command in (["stability"], ["reduce", "--order", 1], ["card", "north", "--model"]):
        done = cli(*command, "m.txt")
        assert (done.returncode, words in done.stderr) == (2, True)


@pytest.mark.parametrize(("name", "words"), [("openfast.lin", "OpenFAST"), ("openmodelica.mo", "Modelica")])
def test_the_sample_files_of_other_programs(name, words):
    assert words in cli("stability", shared(f"faults/{name}")).stderr
