"""Observed entries and their compiled kernels: the one layer that a cluster replaces."""
