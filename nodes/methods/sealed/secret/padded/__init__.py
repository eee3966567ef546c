"""The protocol for T = 1, in which all that a member receives is under a one-time pad, but for what is opened.

After Araki, Furukawa, Lindell, Nof and Ohara, "High-throughput semi-honest secure three-party computation with an
honest majority". Only `trio.py` sends messages, so the proof in docs/internals/protocol.md is about that file alone.
"""
