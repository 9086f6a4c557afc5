"""The `pymanopt-rram` command."""
