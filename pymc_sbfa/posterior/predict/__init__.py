"""Scores, imputations and predictions of rows."""
