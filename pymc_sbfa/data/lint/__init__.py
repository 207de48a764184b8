"""Signs that the data are not what was meant.

A finding must be beyond chance, and large enough to matter. These constants say what that means.
"""

FALSE_ALARMS = 1e-4
"""The chance that one test cries wolf on a clean table, under the model that the test states."""
FEW_ROWS = 10
"""Fewer rows than this may fall into a pattern by chance."""
RARE = 0.02
"""A fault of a smaller share of the rows does little harm, and most real surveys have some."""
SMALL_GROUP = 5
"""Fewer rows than this are single cases, and no group."""
NOTHING_LEFT = 1e-4
"""A column follows from others if they leave this share of its s.d. At 0.999 they leave 0.045."""

LONGEST_SCALE = 10
"""A rating scale runs at most from 0 to this."""
