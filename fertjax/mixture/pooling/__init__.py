"""Partial pooling: the parameters follow a regression with groups and curves. See docs/pooling.md."""
