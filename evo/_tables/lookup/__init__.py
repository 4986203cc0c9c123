"""Finding a code's table, and reading curves and a model of the decoder from it."""
