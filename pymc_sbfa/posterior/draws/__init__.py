"""The stored format, and a result read as plain arrays."""
