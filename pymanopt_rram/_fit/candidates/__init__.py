"""The ways to fit, each of which the judge sees only through its held-out errors."""
