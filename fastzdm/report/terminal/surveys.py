"""zdm's public surveys, for `fastzdm data --surveys`. It needs none of their files."""

import csv
from pathlib import Path

from fastzdm.report.text import aligned

_ENDING = """\
Name one as a survey's `file`, for its bursts and its telescope, or as `telescope`. Thresholds are
for a 1 ms burst at the beam's centre. The files are by C. W. James, J. X. Prochaska, J. Hoffmann
and others (BSD-3)."""


def survey_rows() -> list[dict[str, str]]:
    with Path(__file__).with_name("surveys.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def surveys_text() -> str:
    older = [row for row in survey_rows() if row["survey"].endswith(".dat")]
    current = [row for row in survey_rows() if row not in older]
    return "\n\n".join([_table("survey", current), _table("in zdm's older format", older), _ENDING])


def _table(heading: str, rows: list[dict[str, str]]) -> str:
    cells = ([f"zdm:{r['survey']}", r["bursts"], r["frequency"], r["threshold"]] for r in rows)
    lines = aligned([[heading, "bursts", "MHz", "Jy ms"], *cells]).splitlines()
    return "\n".join(map("{}  {}".format, lines, ["what it is", *(row["what"] for row in rows)]))
