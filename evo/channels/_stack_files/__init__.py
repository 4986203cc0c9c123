"""The axes, columns and faults of a user's stack of measured gains."""
