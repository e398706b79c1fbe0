"""A plan and its AC dispatch, as a circuit for the planner's own power flow."""
