"""From a job to a store: the plan, its solves and tiles, and who runs them."""
