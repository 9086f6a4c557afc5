"""Semidefinite programs that are given by their matrices."""
