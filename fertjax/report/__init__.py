"""Figures and the HTML report. This package draws tables and computes no estimate."""
