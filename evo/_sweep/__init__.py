"""Any verb over any keys, as one table."""
