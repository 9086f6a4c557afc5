"""What the wrapper must know of a manifold to change its rank: one class for each."""
