"""The completion problem and its solvers. They reach the entries through a few sweeps."""
