"""A Pymanopt problem at every rank: what differs between manifolds, its scales and its start."""
