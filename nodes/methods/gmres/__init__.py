"""`gmres`: preconditioned GMRES on an X that is spread over the nodes."""
