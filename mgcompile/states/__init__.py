"""The states that a plan is dispatched on."""
