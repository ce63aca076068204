"""Functions that are no sum over small tables, but a function of such sums.

The chance that either of two lines works is a function of the lines' hazards; a chance constraint
is one of the mean and the variance. `graph` and `reading` find that *outer function* in the model's
expressions, `reduction` shrinks it by merging groups, and two searches optimise what is left:
`outcome_search` branches on the sums, and `staged_search` extends partial plans.
"""
