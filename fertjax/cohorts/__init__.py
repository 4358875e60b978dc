"""Cohort parity progression, after Lerch (2020): where birth limitation starts, and how it spreads.

`surveys`, `histograms` and `ratio_tables` turn each input into a `CohortSample` of ratios. `smoothing`
joins a population's samples into one series, `decomposition` splits its changes by parity, `patterns`
classifies the decline, and `analysis` runs these steps and gives tidy tables.
"""
