"""Navigation among plans: dose is linear in times and weights, so a mixture of plans is a plan."""
