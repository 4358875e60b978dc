"""The answer and the report of `fertjax compare`. Its public figures are in `report.compare_figures`."""
