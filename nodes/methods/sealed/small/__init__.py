"""Any small equation, by the pseudo-inverse of its Kronecker matrix. See docs/internals/small-equations.md."""
