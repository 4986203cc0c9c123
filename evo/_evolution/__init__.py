"""SNR evolution on given channels. Equation numbers are the IDM-ST paper's. Read it in this order:

1. `paper.py`: (17) to (25), as they are printed.
2. `reference.py`: the same recursion for any design, in NumPy. It calls each of the `corrections` by name.
3. `filtering.py`: its estimator, which is (17) for any filter.
4. `corrections`: a file for each departure from the paper, with its formula.

`kernel` is `reference.py` compiled, and is tested against it. `plan.py` and `decoders.py` hold what both are given,
`evolution.py` runs either.
"""
