"""A reduced model, as the Python API returns it and as it is saved."""

import os
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, Context
from pathlib import Path
from typing import Any

import numpy as np

from sylvnet.files.model import REDUCTION_VERSION
from sylvnet.files.write import NAMED_SUFFIXES, check_output, write_matrices
from sylvnet.results import Result
from sylvnet.schemas.base import Array, counted


def rounded_up(bound: float) -> str:
    return f"{float(Context(3, ROUND_CEILING).create_decimal(bound)):.3g}"


@dataclass(frozen=True, repr=False, eq=False)
class Reduction:
    """A model with no E. At no frequency is it further from the original than `error_bound`, in the 2-norm.

    With `pade`, the original is the model in which approximants have replaced the delays.
    It is stable but for the `unstable_modes` and `marginal_modes` that were kept, which are its first states
    unless it is the model itself. Close to one on or beside the boundary of stability, the gain is huge, and its
    rounding adds to the error.
    `dt` is as in python-control: 0 in continuous time, and True for a sampling time that is not known.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float
    hankel_singular_values: Array
    error_bound: float
    input_labels: list[str] | None
    output_labels: list[str] | None
    notes: tuple[str, ...]
    time_unit: str = "seconds"
    unstable_modes: int = 0
    marginal_modes: int = 0
    input_units: list[str] | None = field(default=None, kw_only=True)
    output_units: list[str] | None = field(default=None, kw_only=True)
    _states: int = field(kw_only=True)
    _matches_dc: bool = field(kw_only=True)
    _has_sharp_modes: bool = field(kw_only=True)
    _pade: int | None = field(kw_only=True)
    _allowance: float = field(kw_only=True)
    _resolved: int = field(kw_only=True)
    _gramians: tuple[Result, ...] = field(kw_only=True)

    @property
    def order(self) -> int:
        return len(self.A)

    def save(self, path: str | os.PathLike[str]) -> None:
        """As .mat or .npz."""
        path = Path(path)
        check_output(path, (), NAMED_SUFFIXES)
        variables: dict[str, Any] = {"A": self.A, "B": self.B, "C": self.C, "D": self.D, "Ts": self._sampling_time()}
        texts = {"InputName": self.input_labels, "OutputName": self.output_labels}
        for key, names in (texts | {"InputUnit": self.input_units, "OutputUnit": self.output_units}).items():
            if names:  # MATLAB takes a cell array, and numpy would pickle one
                variables[key] = np.array(names, object)[:, None] if path.suffix.lower() == ".mat" else np.array(names)
        if self.time_unit != "seconds":
            variables["TimeUnit"] = self.time_unit
        figures = {"hsv": self.hankel_singular_values, "error_bound": self.error_bound, "version": REDUCTION_VERSION}
        write_matrices(path, variables | figures | ({"pade_order": self._pade} if self._pade else {}))

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return {
            "version": REDUCTION_VERSION,
            "status": "solved",
            "order": self.order,
            "states": self._states,
            "unstable_modes": self.unstable_modes,
            "marginal_modes": self.marginal_modes,
            "sampling_time": self._sampling_time(),
            "pade": self._pade,
            "error_bound": self.error_bound,
            "gramian_allowance": self._allowance,
            "resolved_order": self._resolved,
            "hankel_singular_values": self.hankel_singular_values.tolist(),
            "notes": list(self.notes),
            "gramians": [gramian.to_dict() for gramian in self._gramians],
        }

    def _is_whole(self) -> bool:
        """Whether this is the model itself, as no cut was sure to meet the error."""
        return bool(self._gramians) and self.order == self._states and not self.error_bound

    def _kept(self) -> int:
        return self.unstable_modes + self.marginal_modes

    def _where_bounded(self) -> str:
        against = f"from the model with Padé approximants of order {self._pade} for its delays, " * bool(self._pade)
        exception = (
            " but close to a kept mode on or beside the boundary, where rounding adds to it" * self._has_sharp_modes
        )
        return f"{against}at any frequency{exception}"

    def _sampling_time(self) -> float:
        return -1.0 if self.dt is True else float(self.dt)

    def _summary(self) -> str:
        if not self._gramians:
            return f"reduced: the order stays {self.order:,}, as the model has no stable mode to cut."
        if self._is_whole():
            return f"reduced: the order stays {self.order:,}, as only the model itself is sure to meet that error."
        kept = f" It keeps {self.unstable_modes:,} unstable and {counted(self.marginal_modes, 'marginal mode')}."
        return (
            f"reduced: from order {self._states:,} to {self.order:,}, with an error of at most "
            f"{rounded_up(self.error_bound)} {self._where_bounded()}. Of that, {self._allowance:.1e} is for the "
            f"Gramians' errors{' and for rounding' * bool(self._kept())}.{kept * bool(self._kept())}"
        )

    def __repr__(self) -> str:
        return "\n".join([self._summary(), *(f"note: {note}" for note in self.notes)])
