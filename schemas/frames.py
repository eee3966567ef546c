"""The frames that neighbours exchange: a fixed header, then float64 numbers."""

import math
import struct
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from sylvnet.schemas.base import Array
from sylvnet.schemas.methods import Method
from sylvnet.schemas.modes import MOST_MODES
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.plan_checks import kronecker_order
from sylvnet.schemas.subsystem_plan import SubsystemPlan

PROTOCOL_VERSION = 4
_MAGIC = b"SN"
_HEADER = struct.Struct("<2sBBH2x8sQQQQQ")
_NUMBER = np.dtype("<f8")
HEADER_BYTES = _HEADER.size
_FEW_NUMBERS = 48  # below this, Python beats numpy's call overhead
MAX_BASIS = 6000
MOST_AT_ONCE = 256
"""Of a study's cases."""
_NAMED_NUMBER = 450  # bytes of JSON
NOTHING: Array = np.empty(0)


class FrameKind(IntEnum):
    DATA = 0  # one numbered round
    BEAT = 1  # alive; `sequence` counts the DATA frames sent so far, or the hops left for news of a busy node
    RESEND = 2  # asks for the DATA frames from `taken` on
    STATE = 3  # the latest state of an asynchronous flow
    DONE = 4  # the sender needs nothing more; the payload names the run whose result it has
    ABORT = 5  # the job is over; the payload is a reason and a node


_LAST_KIND = int(max(FrameKind))


class Frame(NamedTuple):
    kind: int
    sender: int
    incarnation: int  # drawn anew at each start of the sender
    epoch: int  # rises each time the cluster goes back to a checkpoint
    sequence: int
    taken: int  # how many of the receiver's DATA frames the sender has consumed
    round: int
    payload: Array


class FrameError(ValueError):
    """Bytes that are not a frame of this job. The message is a short, fixed reason."""


def _dense_numbers(plan: Plan) -> int:
    n, m = (plan.order,) * 2 if isinstance(plan, SubsystemPlan) else plan.job.shape
    basis = min(n * m, MAX_BASIS) + 2
    coarse = (n * n + m * m) * bool(plan.job.share_modes or plan.is_implicit)
    coarse += 8 * n * n * plan.job.explain
    return max((plan.size + 2) * (n * m + coarse + n * (plan.job.inputs or 0) + 4 * (n + m)), 2 * basis * basis)


def _factor_numbers(plan: Plan) -> int:
    n = plan.job.n
    width = 2 * min(n, MAX_BASIS) + (plan.job.inputs or 0)
    return max(n * width, width * width) * (plan.size + 2)


def _sealed_numbers(plan: Plan) -> int:
    """A share of one entry takes 9 numbers, and every member's may pass one edge at once."""
    members, order = 2 * plan.job.collusion + 1, plan.order
    compared = max(350 * (order + 16), 32 * plan.size**2, 2000 * (order + plan.size + 100) * plan.job.explain)
    entries = max(order * max(order + 1, plan.job.inputs or 0), compared, 2 * kronecker_order(plan.job) ** 2)
    if isinstance(plan, SubsystemPlan) and (signals := len(plan.wiring.signals)):  # the search for their units
        entries = max(entries, 32 * (plan.port_pairs + signals), 450 * (plan.size + signals))
    return 9 * members * (members * entries + 2200 * plan.size)


_MOST_NUMBERS: dict[Method, Callable[[Plan], int]] = {
    "flow": _dense_numbers,
    "cg": _dense_numbers,
    "gmres": _dense_numbers,
    "lowrank": _factor_numbers,
    "sealed": _sealed_numbers,
}


def frame_limit(plan: Plan) -> int:
    """An upper bound on the bytes of any frame of this job."""
    of_a_case = (1 << 16) + 8 * (_MOST_NUMBERS[plan.job.first_method](plan.working) + 8 * plan.size**2)
    return of_a_case * min(len(plan.job.cases) or 1, MOST_AT_ONCE) + 1024 * plan.size * len(plan.job.cases)


def report_limit(plan: Plan) -> int:
    """The same for a report, which may hold X, or the modes and words of each case."""
    of_modes = _NAMED_NUMBER * ((MOST_MODES + 1) * (plan.size + 1) + min(plan.job.n, 200)) * plan.job.explain
    return (1 << 20) + frame_limit(plan) + (len(plan.job.cases) + 1) * ((1 << 15) + of_modes)


def all_finite(values: Array) -> bool:
    # A sum is the cheapest test; it overflows for huge values, which need the second.
    total = sum(values.tolist()) if len(values) <= _FEW_NUMBERS else np.vdot(values, values)
    return math.isfinite(total) or bool(np.isfinite(values).all())


def encode_frame(job: bytes, frame: tuple[int, int, int, int, int, int, int, Array]) -> bytes:
    """`frame` is a Frame, or its fields as a plain tuple, which is quicker to build."""
    kind, sender, incarnation, epoch, sequence, taken, number, payload = frame
    header = _HEADER.pack(_MAGIC, PROTOCOL_VERSION, kind, sender, job, incarnation, epoch, sequence, taken, number)
    return header + np.ascontiguousarray(payload, _NUMBER).data


def decode_frame(raw: bytes, job: bytes, sender: int, limit: int, is_numeric: bool = True) -> Frame:
    """The rounds of a job that is not numeric hold ciphertext."""
    size = len(raw)
    if size > limit:
        raise FrameError("oversized")
    if size < HEADER_BYTES:
        raise FrameError("malformed")
    magic, version, kind, claimed, claimed_job, incarnation, epoch, sequence, taken, number = _HEADER.unpack_from(raw)
    if magic == _MAGIC and version != PROTOCOL_VERSION:
        raise FrameError("wrong version")
    if magic != _MAGIC or kind > _LAST_KIND or size % 8 or epoch >> 62:
        raise FrameError("malformed")
    if claimed_job != job:
        raise FrameError("wrong job")
    if claimed != sender:
        raise FrameError("wrong sender")
    payload = np.frombuffer(raw, _NUMBER, -1, HEADER_BYTES)
    if (is_numeric or kind != FrameKind.DATA) and not all_finite(payload):
        raise FrameError("non-finite")
    return tuple.__new__(Frame, (kind, sender, incarnation, epoch, sequence, taken, number, payload))
