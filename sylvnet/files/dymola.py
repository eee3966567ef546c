"""Dymola's dslin.mat, which packs a linear model into one matrix and one list of names."""

from collections.abc import Callable
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from sylvnet.files.matrices import shape_of
from sylvnet.files.signal_names import strings_of
from sylvnet.files.variables import Text, Variables
from sylvnet.schemas.errors import InputError


def is_dymola(found: Variables) -> bool:
    return {"ABCD", "nx"} <= found.keys() and not {"A", "a"} & found.keys()


def dymola_variables(load: Callable[[str], Any], found: Variables, path: Path) -> Variables:
    """The file's own, and the model under the usual names."""
    header = strings_of(load("Aclass"), f"Aclass in {path}") if "Aclass" in found else []
    is_transposed = any(line.startswith("binTrans") for line in header)
    whole, stated = np.asarray(load("ABCD")), np.ravel(load("nx"))
    whole = whole.T if is_transposed else whole
    if whole.ndim != 2 or len(stated) != 1 or stated[0] not in range(min(whole.shape) + 1):
        raise InputError(f"In {path}, nx is no number of states for an ABCD of {shape_of(whole)}. Linearise it again.")
    n = int(stated[0])
    matrices = {"A": whole[:n, :n], "B": whole[:n, n:], "C": whole[n:, :n], "D": whole[n:, n:]}
    model: Variables = {name: partial(np.asarray, matrix) for name, matrix in matrices.items()}
    if "xuyName" in found:
        names = strings_of(load("xuyName"), f"xuyName in {path}")
        names = list(map("".join, zip_longest(*names, fillvalue=" "))) if is_transposed else names
        inputs_end = whole.shape[1]
        model |= {"InputName": Text(list, names[n:inputs_end]), "OutputName": Text(list, names[inputs_end:])}
        model["StateName"] = Text(list, names[:n])
    return found | model
