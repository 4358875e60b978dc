"""What the mixture's share of stoppers can and cannot show, in the words of every place that gives it."""

STOPPERS_IN_BRIEF = (
    "q_ps measures a bump in the histogram, not intentions: it can pass 0.4 where no woman has a target"
)
MEANING_OF_STOPPERS = (
    "The share who “stop at a target”, q_ps, is the bump at low parities that a smooth family cannot fit, "
    "whatever made it. In simulated populations where no woman has a target, and fertility falls by "
    "postponement or by stopping at any parity, it can pass 40%. In nineteenth-century Skellefteå, "
    "usually taken to be without family limitation, it is 9%. More data does not remove this, so a share of "
    "that size is no evidence of targets. Where targets are spread widely and other changes act too, the "
    "model can also miss most of the stopping."
)
