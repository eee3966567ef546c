"""Any small equation, by the pseudo-inverse of its Kronecker matrix. docs/sealed-equations.md has the proofs."""
