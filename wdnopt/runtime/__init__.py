"""Running tasks: their budgets, their messages, and the processes or cluster that they run on."""
