"""Fixed-point arithmetic on Shamir shares. The numerics see only `Shared`, `Committee` and the helpers on top of them.

| protocol | for | it hides the data from |
|---|---|---|
| `padded/` | T = 1 | one member, whatever it sends |
| `masked/` | T > 1 | T members who follow it |

Read in this order: residues, randomness, channels, shared, committee, one protocol, comparison, whole_numbers.
"""
