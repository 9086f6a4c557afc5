"""The `pymanopt-rram` command, and the files that it reads and writes."""
