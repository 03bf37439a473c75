"""allocation.csv, against Python's own CSV reader."""

import csv
import io

from hypothesis import example, given
from hypothesis import strategies as st

from greenmec.offloading.basics.files import from_cell
from greenmec.offloading.results.assignments import FIELDS, Assignment, as_csv

NAMES = st.text("a1é ,\"'=+-@\t\r\n%", min_size=1, max_size=3) | st.just("plain")
NUMBERS = st.floats(0, 1e100)


@given(st.tuples(NAMES, NAMES, NAMES, NAMES, NUMBERS, NUMBERS, NUMBERS))
@example(("1", "a-b", "%s", "é", 1e-7, 0.6, 0.0))
@example(("1", "1", "1", "'=x", 1e-7, 0.6, 0.0))
def test_a_row_reads_back_and_is_no_formula(values):
    text = as_csv([Assignment(**dict(zip(FIELDS, values, strict=True)))]).decode()
    header, row = csv.reader(io.StringIO(text, newline=""))
    assert tuple(header) == FIELDS and not any(cell[0] in "=+-@\t\r" for cell in row)
    assert (*map(from_cell, row[:4]), *map(float, row[4:])) == values
