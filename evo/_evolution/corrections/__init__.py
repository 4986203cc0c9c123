"""Where the evolution departs from the paper's. docs/corrections.md has each one's evidence.

Every function is plain NumPy and works element by element: its arguments broadcast, and the result has their shape.
So `reference.py` calls it on arrays, and the kernel calls the very same function on lanes.
"""
