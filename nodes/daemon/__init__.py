"""The process around a method: start, registration, checkpoints, going back, memory and threads."""
