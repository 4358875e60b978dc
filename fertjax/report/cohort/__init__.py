"""The report of `fertjax cohort`. Its public figures are in `report.cohort_figures`."""
