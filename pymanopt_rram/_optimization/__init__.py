"""The Pymanopt plugin: manifolds, optimizers and the rank wrapper. It has nothing of completion."""
