"""Models whose nonlinear parts are small tables over bounded integer variables.

Variables that share a nonlinear term form a *group*, and each assignment to a group is an
*option*. Every objective and constraint is then a sum over the selected options, or a function of
a few such sums. `tabulation` leads from a form to its `tables`, and `nonseparable` deals with the
functions of sums.
"""

MAX_GROUP_OPTIONS = 500_000
MAX_OPTIONS = 5_000_000
