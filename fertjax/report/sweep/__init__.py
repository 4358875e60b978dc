"""The answer, the plot and the report of `fertjax sweep`."""
