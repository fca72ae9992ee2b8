"""Pure numerics: bus curves, ADMM, tuning and the cvxpy reference. Private."""
