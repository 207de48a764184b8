"""The factors that recur in the draws, whatever their column and sign."""
