"""The paper's flow for each partition."""

from sylvnet.nodes.flows.augmented import AugmentedFlow
from sylvnet.nodes.flows.clusters import ClusterFlow
from sylvnet.nodes.flows.columns import ColumnFlow
from sylvnet.nodes.flows.entries import EntryFlow
from sylvnet.nodes.flows.flow import Flow
from sylvnet.schemas.methods import Partition

FLOWS: dict[Partition, type[Flow]] = {
    "columns": ColumnFlow,
    "rows": ColumnFlow,
    "entries": EntryFlow,
    "pairs": EntryFlow,
    "full": AugmentedFlow,
    "full-rows": AugmentedFlow,
    "clusters": ClusterFlow,
}
