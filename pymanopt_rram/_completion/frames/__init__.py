"""A user's table in and out: its dtypes and its categories."""
