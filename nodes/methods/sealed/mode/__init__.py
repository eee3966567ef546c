"""The worst mode of an unstable model, on shares. docs/explain.md gives the method and what it opens."""
