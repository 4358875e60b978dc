"""Period parity progression from birth histories, after Timæus and Moultrie (2020).

The finer choices, beyond those in docs/period.md:

- Time before 1960 is used only if the first survey is older than 1970.
- A class with no births or no exposure has a rate of zero, and such a period gets no life table.
- Intervals are normal on the logit or log scale. The share of twins and the all-women factors are taken as
  known.
- A class's range includes its lower bound. The curvature smooths PPR 4 and PPR 8 by 1:2:1.
- The test of a fall treats its two periods as independent, with Bonferroni's correction for choosing the
  start. A passing peak is skipped because misdated births make such peaks.
- The paper's line for short intervals rests on the authors' rates by duration, which start at 9 months.
- `want_no_more.csv` counts the sterilised as wanting no more. It leaves out infecund women and missing
  answers, except in the WFS.
- For `classify`, the files' names may have a prefix, `code` may stand for `population`, and a
  `countries.csv` serves as `--regions`.
"""
