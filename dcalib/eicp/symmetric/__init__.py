"""The symmetric problem, whose eigenpairs are the stationary points of the Rayleigh quotient."""
