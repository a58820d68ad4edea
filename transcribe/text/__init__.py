"""Files, tables, numbers and dates as people write them."""

from ._calendar import UNITS, date_at, period_of, spelt, times_of, unit_named, usual_unit
from ._dates import date_of, is_quarter, read_dates, readings
from ._files import read_bytes, read_text, write_atomically
from ._latex import latex_number, latex_symbol, latex_text, latex_word
from ._limits import MAX_ROWS
from ._names import fold, is_total, match_name
from ._numerals import looks_numeric, mostly_numbers, ordinal, read_numbers
from ._sheet_xml import Spanned
from ._tables import Grid, Locate, Sheet, Start, read_grid, read_sheet, sheet_of
from ._terminal import wants_progress
from ._weeks import week_starts
from ._workbook import check_room
from ._write_table import to_csv, write_table

__all__ = [
    "MAX_ROWS",
    "UNITS",
    "Grid",
    "Locate",
    "Sheet",
    "Spanned",
    "Start",
    "check_room",
    "date_at",
    "date_of",
    "fold",
    "is_quarter",
    "is_total",
    "latex_number",
    "latex_symbol",
    "latex_text",
    "latex_word",
    "looks_numeric",
    "match_name",
    "mostly_numbers",
    "ordinal",
    "period_of",
    "read_bytes",
    "read_dates",
    "read_grid",
    "read_numbers",
    "read_sheet",
    "read_text",
    "readings",
    "sheet_of",
    "spelt",
    "times_of",
    "to_csv",
    "unit_named",
    "usual_unit",
    "wants_progress",
    "week_starts",
    "write_atomically",
    "write_table",
]
