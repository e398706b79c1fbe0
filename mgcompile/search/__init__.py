"""The `decompose` method: a search over islands, with the lower level as a test of each one."""
