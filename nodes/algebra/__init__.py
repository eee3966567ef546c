"""A node's share of the equation, and matrices that are spread over the nodes."""
