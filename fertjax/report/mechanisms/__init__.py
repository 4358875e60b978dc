"""The report of `fertjax mechanisms`."""
