"""`sealed`: doubling on secret shares. docs/privacy.md lists what is opened, and docs/internals/ has the proofs.

`secret/` is the arithmetic, and knows no equation. The files here are the numerics, and know no share.
"""
