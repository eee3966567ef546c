"""MAT files, from version 4 to 7."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from sylvnet.files.fields import Role, role_of
from sylvnet.files.matlab_survey import survey
from sylvnet.files.variables import StructArray, Text, Variables, undecoded


def mat_variables(path: Path) -> Variables:
    survey(path)
    stored = scipy.io.loadmat(path, appendmat=False)
    return {key: load for name in stored if name[:2] != "__" for key, load in _within(path, name, stored[name]).items()}


def _within(path: Path, name: str, value: Any, *, is_element: bool = False) -> Variables:
    """The variable itself, or a struct's fields."""

    def element(place: int) -> Variables:
        struct, found = value.ravel(order="F")[place], Variables()
        for field in value.dtype.names:
            found |= _within(path, f"{name}.{field}", struct[field], is_element=is_element or value.size > 1)
        return found

    if isinstance(value, scipy.io.matlab.MatlabOpaque):
        if name == "None":  # scipy leaves its name in the first field
            name = value.flat[0][0].decode(errors="replace")
        return {name: undecoded(path, name)}
    if scipy.sparse.issparse(value):
        return {name: lambda: value}
    if isinstance(value, scipy.io.matlab.MatlabFunction) or not isinstance(value, np.ndarray):
        return {}
    if value.dtype.names and value.size == 1:
        return element(0)
    if value.dtype.names:
        matters = value.size and ({"A", "a"} & {*value.dtype.names} or role_of(name) is Role.DELAY)
        return {f"{name}.A": StructArray.named(path, name, value.size, element)} if matters else {}
    if value.dtype.kind not in "biufc":
        return {name: Text(lambda: value)}
    if value.dtype == np.uint8 and role_of(name) is Role.SAMPLING and not is_element:
        return {name: partial(_in_its_class, path, name)}
    return {name: lambda: value}


def _in_its_class(path: Path, name: str) -> Any:
    """Both true and 1 are stored as a byte. Asking for every variable's class would drop imaginary parts."""
    variable, *fields = name.split(".")
    value = scipy.io.loadmat(path, appendmat=False, variable_names=[variable], mat_dtype=True)[variable]
    for field in fields:
        value = value.flat[0][field]
    return value
