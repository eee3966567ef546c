"""Errors that users see. Each message names the cause and the remedy."""


class SylvnetError(Exception):
    """The base of every error that sylvnet raises on purpose."""

    exit_code = 1


class InputError(SylvnetError, ValueError):
    """A file, matrix or option cannot be used."""

    exit_code = 2


class JointInputError(InputError):
    """All nodes find this fault in the same round."""


class ClusterError(SylvnetError, RuntimeError):
    """A node or link failed."""

    exit_code = 4
