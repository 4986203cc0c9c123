"""The verbs that need no Monte Carlo sampler: arguments in, a table or an array out."""
