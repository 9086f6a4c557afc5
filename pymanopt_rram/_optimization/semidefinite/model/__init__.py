"""A program in the form that descent works on: its structure, its factors and its Lagrangian."""
