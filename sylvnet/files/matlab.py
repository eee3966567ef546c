"""MAT files, from version 4 to 7."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from sylvnet.files.fields import Role, role_of
from sylvnet.files.matlab_survey import survey
from sylvnet.files.variables import Text, Variables, unreadable
from sylvnet.schemas.errors import InputError


def mat_variables(path: Path) -> Variables:
    survey(path)
    found: Variables = {}

    def visit(name: str, value: Any) -> None:
        if isinstance(value, scipy.io.matlab.MatlabOpaque):
            if name == "None":  # scipy leaves its name in the first field
                name = value.flat[0][0].decode(errors="replace")
            found[name] = unreadable(path, name, "a MATLAB object")
        elif isinstance(value, scipy.io.matlab.MatlabFunction):
            return
        elif scipy.sparse.issparse(value):
            found[name] = lambda: value
        elif not isinstance(value, np.ndarray):
            return
        elif value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                visit(f"{name}.{field}", value.flat[0][field])
        elif value.dtype.names:
            if value.size and ({"A", "a"} & {*value.dtype.names} or role_of(name) is Role.DELAY):
                found[f"{name}.A"] = partial(_refuse_array, path, name, value.size)
        elif value.dtype.kind not in "biufc":
            found[name] = Text(lambda: value)
        elif value.dtype == np.uint8 and role_of(name) is Role.SAMPLING:
            found[name] = partial(_in_its_class, path, name)
        else:
            found[name] = lambda: value

    for name, value in scipy.io.loadmat(path, appendmat=False).items():
        if not name.startswith("__"):
            visit(name, value)
    return found


def _refuse_array(path: Path, name: str, size: int) -> None:
    raise InputError(f"{name} in {path} is an array of {size} structs. Save one of them, such as {name}(1).")


def _in_its_class(path: Path, name: str) -> Any:
    """Both true and 1 are stored as a byte. Asking for every variable's class would drop imaginary parts."""
    variable, *fields = name.split(".")
    value = scipy.io.loadmat(path, appendmat=False, variable_names=[variable], mat_dtype=True)[variable]
    for field in fields:
        value = value.flat[0][field]
    return value
