"""Methods: async functions of a shard and the neighbour interface, with no socket, file or clock."""
