"""The state matrix from its owners' rows, split and balanced on shares."""
