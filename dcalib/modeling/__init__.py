"""Front ends that turn callables, CVXPY expressions and polynomials into DC programs."""
