"""How separate owners form a cluster: their cards, the cluster file made from those, and its adoption."""
