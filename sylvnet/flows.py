"""Base classes for flows of your own. See docs/reference/paper.md."""

from sylvnet.nodes.flows.augmented import AugmentedFlow
from sylvnet.nodes.flows.clusters import ClusterFlow
from sylvnet.nodes.flows.columns import ColumnFlow
from sylvnet.nodes.flows.entries import EntryFlow
from sylvnet.nodes.flows.flow import Flow, ProjectionFlow

__all__ = ["AugmentedFlow", "ClusterFlow", "ColumnFlow", "EntryFlow", "Flow", "ProjectionFlow"]
