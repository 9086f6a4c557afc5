"""`complete` and `Completion`: the choice of method, scale, labels and prediction."""
