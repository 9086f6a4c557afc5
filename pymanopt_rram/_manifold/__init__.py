"""The geometry: points, tangent vectors and the retraction."""
