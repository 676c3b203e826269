"""Tucker decomposition: `planner` chooses what to do on each axis, and `executor` does it."""
