"""Runs of a code's decoder over AWGN."""
