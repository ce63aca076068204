"""The multiple-choice knapsack problem with several rows, on arrays. Nothing here knows Pyomo."""
