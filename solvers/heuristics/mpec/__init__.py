"""The followers' KKT conditions as one MPEC, solved locally by Ipopt or Bonmin."""
