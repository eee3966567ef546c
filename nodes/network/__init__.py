"""The neighbour interface, its collectives, and its ZeroMQ and in-memory links."""
