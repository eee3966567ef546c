"""The protocol for any T. A mask hides a number only while that is in range, so all members must follow it."""
