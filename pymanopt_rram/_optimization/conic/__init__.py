"""Conic programs, as a modelling language gives them, in the form of semidefinite ones."""
