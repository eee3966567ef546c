"""The sockets and stored files that nodes and the coordinator share."""
