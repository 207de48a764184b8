"""What a chain learns while it tunes: its start, its mode, its mix of moves and its sweeps."""
