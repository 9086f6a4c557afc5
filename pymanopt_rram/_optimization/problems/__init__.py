"""A Pymanopt problem at every rank: its derivatives, its scales and its start."""
