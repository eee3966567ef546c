"""Offline analysis of the flows, for someone who has the whole problem."""
