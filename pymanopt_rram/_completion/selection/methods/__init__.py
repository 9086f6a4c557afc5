"""The methods that fit a low-rank model to training entries."""
