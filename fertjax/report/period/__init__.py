"""The report of `fertjax period` and `classify`. Its public figures are in `report.period_figures`."""
