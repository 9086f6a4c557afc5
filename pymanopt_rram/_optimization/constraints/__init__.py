"""Constraints, by an augmented Lagrangian around the flowchart."""
