"""From a transfer matrix to A, B, C and D. The method is in docs/internals/realisation.md."""
