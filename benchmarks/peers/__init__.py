"""The other solvers, each set up as favourably as we know how."""
