"""Fixed-point arithmetic on Shamir shares, for an honest majority that follows the protocol.

Read in this order: residues, randomness, channels, masks, shared, committee, comparison.
"""
