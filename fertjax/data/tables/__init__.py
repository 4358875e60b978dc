"""Histogram tables, as people save them, read into `Histograms`.

A file becomes a grid of `cells`; `header` and `rows` find the table in it; `forms` lists its numbers as
`entries` by survey and parity class; `scale` and `assemble` turn those into counts of women.
"""

from fertjax.data.tables.options import TableOptions
from fertjax.data.tables.reading import read_histogram_table

__all__ = ["TableOptions", "read_histogram_table"]
