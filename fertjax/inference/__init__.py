"""Batched Bayesian inference for many small, independent posteriors. Knows no demography."""
