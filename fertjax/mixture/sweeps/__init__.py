"""Estimates under many priors: grids of priors, reweighting and power-scaling."""
