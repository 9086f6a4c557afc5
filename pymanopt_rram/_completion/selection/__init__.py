"""The search for a fit: validation splits, candidates, and their comparison."""
