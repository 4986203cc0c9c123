"""`reference.py` again, compiled, with a channel in each of 16 lanes. It calls the same corrections."""
