"""Partial pooling: the parameters follow a regression with groups and curves. See docs/pooling.md.

The warm-up learns coordinates in which the posterior is close to normal; they affect only the speed. Each
further round doubles the chains. A new design compiles again, as does each further 16 surveys.

Columns of groups are nested if each group of one lies within a group of the other; otherwise they are
crossed, and their effects add. A category is compared with the first in sorted order. If only one of `q0`
and `q_ps` is pooled, the other has the beta prior that the Dirichlet implies. A bend has one sine wave for
each 5 years of cohorts, from 2 to 12.
"""
