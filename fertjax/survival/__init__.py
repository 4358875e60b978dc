"""fertjax's own survival model of parity progression, which attributes a decline to its mechanisms."""
