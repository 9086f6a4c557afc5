"""The steps of the flowchart and of the method of multipliers, on such a program."""
