"""The modes that fail the question, by the open methods. docs/explain.md gives the method."""
