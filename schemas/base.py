"""The array types and the model base that every folder shares."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, ValidationError

from sylvnet.schemas.errors import InputError

Array = NDArray[np.floating[Any]]  # always float64, which numpy's own annotations often lose sight of
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
# A dense array or a scipy CSR array; naming the latter here would import scipy into every daemon.
Matrix = Any


class Model(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def checked(cls, fields: Mapping[str, Any], source: str = "") -> Self:
        """Validate what a user wrote, with errors in plain words."""
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            causes = "; ".join(_explain(problem) for problem in error.errors()[:4])
            raise InputError(f"{source}: {causes}" if source else causes) from None


def _explain(problem: Mapping[str, Any]) -> str:
    place = ".".join(map(str, problem["loc"]))
    match problem["type"]:
        case "missing":
            return f"{place} is missing: add it"
        case "extra_forbidden":
            return f"{place} is not a known setting: check its spelling, or remove it"
        case "value_error":
            cause = str(problem["ctx"]["error"])
            return f"{place}: {cause}" if place else cause
    return f"{place} is {problem['input']!r:.60}, but {problem['msg'].replace('Input', 'it', 1)}"


def require_version(found: object, supported: int, source: object) -> None:
    if found is None:
        raise InputError(f"{source} names no format version. Add `version = {supported}` at its top.")
    if str(found) != str(supported):
        raise InputError(
            f"{source} has format version {found!r}, and this sylvnet reads version {supported}. Upgrade sylvnet."
        )


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def some_of(names: Iterable[str], most: int = 8) -> str:
    """A list for a message, cut short if it is long."""
    names = list(names)
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)
