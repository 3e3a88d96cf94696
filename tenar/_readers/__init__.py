"""From files and tables to labelled series.

A file passes through `text` (unpack, decode), then `rows`, `workbook` or `bulk` (split into cells),
`table` (find the header), `roles` (which column is what), `times` and `values` (parse), and `grid`
(arrange). `files` and `series` drive those steps, for the public functions in `tabular`.
"""

from tenar._readers.french import read_french
from tenar._readers.tabular import from_long, read_csv

__all__ = ["from_long", "read_csv", "read_french"]
