"""What a chain learns while it tunes: its start, its mix of moves and its sweeps."""
