"""One module per suite. Each has a docstring and a function ``run(bench)``."""
