"""From files and tables to labelled series.

A file passes through `text` (unpack, decode), `rows` (split into cells), `table` (find the
header), `roles` (which column is what), `times` and `values` (parse), and `grid` (arrange).
`tabular` and `french` hold the public functions that drive them.
"""

from tenar._readers.french import read_french
from tenar._readers.tabular import from_long, read_csv

__all__ = ["from_long", "read_csv", "read_french"]
