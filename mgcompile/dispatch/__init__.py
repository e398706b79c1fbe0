"""The lower level for a fixed plan, island by island: array operations first, LPs for what they leave."""
