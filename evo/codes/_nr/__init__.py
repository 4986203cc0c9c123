"""The codes of 5G NR: one LDPC code block, and a whole transport block."""
