"""Partial pooling: the surveys' parameters follow a regression with nested groups. See docs/pooling.md."""
