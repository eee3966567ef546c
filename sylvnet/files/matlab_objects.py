"""MATLAB's own ss, tf and zpk objects and its strings, which `mat-io` decodes, as plain variables."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sylvnet.files.delays import InnerDelays
from sylvnet.files.fields import Role, role_of
from sylvnet.files.variables import MatlabObject, StructArray, Text, Variables, field_of, unreadable

_DATA = {"ss": ("a", "b", "c", "d", "e"), "tf": ("num", "den"), "zpk": ("z", "p", "k")}
_TEXTS = ("InputName", "OutputName", "InputUnit", "OutputUnit", "TimeUnit", "StateName")
_DELAYS = {"Input": "InputDelay", "Output": "OutputDelay", "IO": "ioDelay"}


def with_objects(found: Variables, path: Path, wanted: str | None) -> Variables:
    """The variables with each model's fields in its place. Beside a plain model, an object must be `wanted` by name."""
    undecoded = [key for key, load in found.items() if isinstance(load, MatlabObject)]
    if not undecoded:
        return found
    try:
        from matio import load_from_mat
    except ImportError:
        kind = "a MATLAB object, and the package mat-io that reads those is not installed"
        return found | {key: unreadable(path, key, kind) for key in undecoded}
    try:
        objects = dict(_objects_in(load_from_mat(path)))
    except Exception:  # the file's other variables may be all that is needed
        return found
    has_plain_model = any(field_of(key).lower() in ("a", "num", "numerator") for key in found if key not in objects)
    found = dict(found)
    for name, value in objects.items():
        is_wanted = f"{wanted}.".startswith(f"{name}.") if wanted else not has_plain_model
        if isinstance(value, np.ndarray) and value.dtype.kind == "T":
            found[name] = Text(np.array, value, object)
        elif _is_model(value) and is_wanted:
            found = {key: load for key, load in found.items() if key != name} | _of_model(value, name, path)
        elif _is_model(value):
            found[name] = unreadable(path, name, f"a MATLAB object beside another model, so it needs :{name}")
        else:
            found[name] = unreadable(path, name, f"a MATLAB object of the class {value.classname}")
    return found


def _objects_in(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        is_array = isinstance(value, np.ndarray)
        if hasattr(value, "type_system") or (is_array and value.dtype.kind == "T"):
            yield prefix + name, value
        elif is_array and value.dtype.names and value.size == 1:
            yield from _objects_in(_fields(value), f"{prefix}{name}.")


def _fields(struct: Any) -> dict[str, Any]:
    return {field: struct.flat[0][field] for field in struct.dtype.names}


def _properties(value: Any) -> dict[str, Any]:
    """Releases of MATLAB differ in whether the stored names end in an underscore."""
    stored = getattr(value, "properties", None)
    return {name.removesuffix("_"): item for name, item in stored.items()} if isinstance(stored, dict) else {}


def _is_model(value: Any) -> bool:
    needed, data = _DATA.get(value.classname), np.ravel(_properties(value).get("Data", ()))
    return bool(needed and len(data) and all({*needed, "Ts", "Delay"} <= _properties(own).keys() for own in data))


def _of_model(model: Any, name: str, path: Path) -> Variables:
    """An array of models, such as one for each operating point, holds cases."""
    shared = _properties(model)
    data = np.ravel(shared["Data"], order="F")

    def element(place: int) -> Variables:
        fields = _plain_fields(shared | _properties(data[place]), model.classname)
        return {
            f"{name}.{field}": (Text if role_of(field) in Role.TEXT else partial)(_given, value)
            for field, value in fields.items()
        }

    return element(0) if len(data) == 1 else {f"{name}.A": StructArray.named(path, name, len(data), element)}


def _given(value: Any) -> Any:
    return value


def _plain_fields(stored: dict[str, Any], kind: str) -> dict[str, Any]:
    """The fields that MATLAB's `get` shows. A tf stores powers of z, whatever Variable it prints."""
    fields = {name.upper() if kind == "ss" else name: stored[name] for name in _DATA[kind]} | {"Ts": stored["Ts"]}
    fields |= {name: stored[name] for name in _TEXTS if np.size(stored.get(name, ()))}
    delays = _fields(stored["Delay"])
    fields |= {_DELAYS.get(place, f"{place}Delay"): times for place, times in delays.items()}
    if count := np.size(delays.get("Internal", ())):  # the last inputs and outputs are the two ends of those
        b, c, d = (fields[letter] for letter in "BCD")
        outputs, inputs = d.shape[0] - count, d.shape[1] - count
        fields |= {"B": b[:, :inputs], "C": c[:outputs], "D": d[:outputs, :inputs]}
        fields["InternalDelay"] = InnerDelays(delays["Internal"], b[:, inputs:], c[outputs:], d)
    return fields
