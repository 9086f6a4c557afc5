"""The names that people give to columns of ids and of times."""

import re

_TIMES = "year|yr|month|week|time"

ID_NAME = re.compile(r"(?i:id|.*[ _.-]id)|.*[a-z]I[dD]")
# Numbers under such a name are equally spaced in time.
STEP_NAME = re.compile(rf"(?i){_TIMES}|day|timestamp")
# Such a column says which period a row is about.
PERIOD_NAME = re.compile(rf"(?i){_TIMES}|quarter|date|(time.)?period")
# A panel is put to the test, so its time may go by any of these, and some more.
TIME_NAME = re.compile(
    rf"(?i)(.*[ _.-])?({_TIMES}|day|timestamp|quarter|date(time)?|period|wave|visit)|t"
)
