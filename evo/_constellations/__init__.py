"""All that is particular to QAM: its points, the mapper and demapper, and their curves."""
