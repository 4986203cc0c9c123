"""Averages over a channel's law: the rays, the steps along them, and the error of the sample."""
