"""Survey and census files, read into `BirthHistories`.

A file passes through three steps. `opening` makes it a `Sheet` of named columns, whatever its format.
Its programme's module in `programmes` decodes the variables into a `Draft`. `assemble` checks the draft
and makes the record. `files` does this for one file or zip; `reading` for many, in parallel and cached.

The rules that need nothing of the user, beyond those in docs/surveys.md:

- The country comes from the content, and never from the file's name.
- DHS dates move by +92 months for Ethiopia, -681 for Nepal (+519 in 1996) and +255 for Afghanistan. Stata's
  `%tm` and `%td`, and SPSS's dates, are converted. A file is refused if most births fall outside their
  mothers' lives.
- `v005` is divided by a million if need be, and WFS weights are scaled to a mean of 1. The US censuses of
  1940 and 1950 use `SLWT`.
- Age is the stated age, or else the age by months. A parity above 40 is a code for no answer, and a label's
  number overrules its code.
- Men's, couples' and household files are refused. A births recode beside its individual recode is skipped.
- An ever-married sample shows by `v020`, all-women factors, the absence of single women, unanswered
  questions on children, or being a US census of 1910 to 1960.
- Births of one month are one delivery. Those after the interview, or before the mother was 8, are dropped.
  Gaps of under 9 months are kept.
- A trait takes a programme's fixed codes, or else the value labels. A label that fits no class is reported
  and counts as unknown. If the labels as a whole do not fit, the file's own classes stay.
- `CHBORN` counts from 1 in IPUMS USA, and from 0 in International. An NSFG row of twins is two births.
- Links in a zip, and paths that leave its folder, are refused.
"""
