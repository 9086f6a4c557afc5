"""A user's table in and out: dtypes, categories and times."""
