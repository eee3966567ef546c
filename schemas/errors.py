"""Errors that users see. Each message names the cause and the remedy."""

from collections.abc import Iterator
from contextlib import contextmanager


class SylvnetError(Exception):
    """The base of every error that sylvnet raises on purpose."""

    exit_code = 1


class InputError(SylvnetError, ValueError):
    """A file, matrix or option cannot be used."""

    exit_code = 2


class JointInputError(InputError):
    """All nodes find this fault in the same round."""


class DisputeError(InputError):
    """The members' cluster files differ. The coordinator tells them all."""


class ClusterError(SylvnetError, RuntimeError):
    """A node or link failed."""

    exit_code = 4


@contextmanager
def naming_case(name: str) -> Iterator[None]:
    """No name stands for no study."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Case {name!r}: " * bool(name) + str(error)) from None
