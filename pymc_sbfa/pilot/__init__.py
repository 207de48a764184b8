"""Quick estimates that come before sampling, and the choices that are made from them.

`completion` and `saturated` estimate the cross products of rows that have holes or heavy tails. A
`factors.Pilot` holds those of one table and keeps each fit to them, so that `order`, `count`,
`traits` and `misfit` share the work.
"""
