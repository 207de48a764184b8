"""The summary, its advice, and the tables of a paper."""
