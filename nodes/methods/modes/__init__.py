"""The modes that fail the question, by the open methods. docs/internals/open-methods.md gives the method."""
