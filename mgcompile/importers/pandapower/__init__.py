"""pandapower networks, as objects or JSON files."""
