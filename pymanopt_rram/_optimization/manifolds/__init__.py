"""Manifolds of low-rank matrices: their points, tangent vectors and retractions."""
