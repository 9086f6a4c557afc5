"""Tables from a git clone of vincentarelbundock/Rdatasets, always at the same commit."""

import io
import subprocess

import pandas as pd

COMMIT = "1dcc2bf5"


def clone_of(options):
    if options.rdatasets is None:
        raise SystemExit("give --rdatasets, the path of a clone of vincentarelbundock/Rdatasets")
    return options.rdatasets


def read_file(clone, path):
    """None for a file that a partial clone lacks."""
    shown = subprocess.run(["git", "-C", clone, "show", f"{COMMIT}:{path}"], capture_output=True)
    if shown.returncode:
        return None
    return pd.read_csv(io.BytesIO(shown.stdout), low_memory=False, encoding_errors="replace")


def read_table(clone, name):
    """The table `package/item`, without its row names."""
    table = read_file(clone, f"csv/{name}.csv")
    return None if table is None else table.iloc[:, 1:]
