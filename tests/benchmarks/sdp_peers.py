"""The programs that read an SDPA file, each with its defaults and on one thread."""

import json
import math
import os
import re
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from .harness import timed

_NUMBER = r"([-+]?\d\.\d+e[-+]\d+)"
# The sign that brings a value to the file's own, and the line that has it. The last match counts.
_VALUES = {
    "csdp": (1, rf"Primal objective value: +{_NUMBER}"),
    "sdplr": (-1, rf"(?m)^ *\d+ +\d+ +{_NUMBER} "),
    "lorads": (-1, rf"Primal Objective: +: +{_NUMBER}"),
}


class Answer(NamedTuple):
    """`value` is NaN if the program has given none, or has run out of time."""

    seconds: float
    value: float


def by_peer(name, program, path, limit):
    command = [Path(program).resolve() if os.sep in program else program, path.resolve()]
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    # They look for a file of parameters in the working folder.
    with tempfile.TemporaryDirectory() as folder:
        settings = {"cwd": folder, "env": environment, "timeout": limit, "capture_output": True}
        try:
            seconds, process = timed(subprocess.run, command, text=True, **settings)
        except subprocess.TimeoutExpired:
            return Answer(limit, math.nan)
    sign, line = _VALUES[name]
    found = re.findall(line, process.stdout)
    return Answer(seconds, sign * float(found[-1]) if found else math.nan)


def recorded_answer(name, program, path, limit, records):
    """A peer takes up to an hour on the library, so its answers can be kept in a folder."""
    if records is None:
        return by_peer(name, program, path, limit)
    record = records / f"{name}-{path.stem}-{limit:g}.json"
    if not record.exists():
        records.mkdir(parents=True, exist_ok=True)
        record.write_text(json.dumps(by_peer(name, program, path, limit)))
    return Answer(*json.loads(record.read_text()))
