"""Cohort parity progression, after Lerch (2020): where birth limitation starts, and how it spreads.

`surveys`, `histograms` and `ratio_tables` turn each input into a `CohortSample` of ratios. `smoothing`
joins a population's samples into one series, `decomposition` splits its changes by parity, `patterns`
classifies the decline, and `analysis` runs these steps and gives tidy tables.

The finer choices, beyond those in docs/cohort.md:

- Five-year groups run up to 60-64, where the survey reaches the group's middle age.
- The last five years are the 60 months that end with the interview's, taken from the stated parity.
- A projected ratio above 1 enters the next step of the projection as it was before the cut.
- A thin ratio is kept if every cohort's is thin.
- LOWESS is a tricube running line, with no robustness steps. A smoothed series that passes 1 is rescaled
  linearly, to a highest value of 1 and the same lowest value.
- A ratio that is missing at an end of the series stays missing. Total fertility holds it at its last value
  if at most 5% of women reach that parity, and is otherwise missing too.
- Grouped classes above 6 count at their middle. Without `mean_6plus`, a table's ratios from 6 up are used.
- The regression for the direction weights the cohorts by their falls.
- The bootstrap merges strata with one cluster, and over 2,000 clusters into 2,000 random groups.
- Own children: the share of births seen is the share of listed children who are linked to a mother, times
  the share alive among the children of women aged 20-29. That loss is taken as binomial, and as independent
  of the mother's age and parity.
- Up to six groups of a country are all paired in `differences.csv`; more are each set against the first.
"""
