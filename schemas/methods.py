"""The methods that a job can name: one row for each, with what it accepts."""

from typing import Literal, NamedTuple, get_args

from sylvnet.schemas.kinds import KINDS, Kind

Method = Literal["auto", "flow", "cg", "gmres", "lowrank", "sealed"]
Partition = Literal["columns", "rows", "entries", "pairs", "full", "full-rows", "clusters"]

BLOCK_PARTITIONS = ("columns", "rows", "full", "full-rows")
LOCAL_PARTITIONS = ("columns", "rows", "entries", "pairs")
"""Those in which each node has whole equations of its own."""
FLOW_SETTINGS = ("symmetric", "seed", "flow")
MOST_SEALED_UNKNOWNS = 400
"""Up to this many entries of X, `sealed` can go on with the Kronecker matrix, and so takes any equation."""


class Abilities(NamedTuple):
    kinds: tuple[Kind, ...] = tuple(KINDS)
    partitions: tuple[str, ...] = BLOCK_PARTITIONS
    discrete_partitions: tuple[str, ...] = BLOCK_PARTITIONS
    settings: tuple[str, ...] = ()
    """Those that only some methods take."""
    is_flow: bool = False
    """Whether it follows a flow from initial states."""
    keeps_sparse: bool = False
    other_kinds: str = ""
    """What to tell someone who asks it another question."""


_FLOW = Abilities(
    partitions=get_args(Partition),
    discrete_partitions=LOCAL_PARTITIONS,
    settings=(*FLOW_SETTINGS, "least_squares"),
    is_flow=True,
)
METHODS: dict[Method, Abilities] = {
    "flow": _FLOW._replace(settings=(*_FLOW.settings, "step", "asynchronous")),
    "cg": _FLOW,
    "gmres": Abilities(settings=("share_modes", "share_matrix")),
    "lowrank": Abilities(
        ("gramian",),
        settings=("share_interfaces",),
        keeps_sparse=True,
        other_kinds="needs C = -F Fᵀ: use `sylvnet gramian A F`",
    ),
    "sealed": Abilities(settings=("collusion", "least_squares")),
}
