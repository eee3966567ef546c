"""The worst mode of an unstable model, on shares. docs/internals/protocol.md gives the method."""
