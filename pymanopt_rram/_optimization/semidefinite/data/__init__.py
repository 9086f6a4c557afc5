"""The matrices of a program, from arrays or from a file."""
