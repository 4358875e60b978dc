"""The report of `fertjax study`. Its public figures are in `report.study_figures`."""
