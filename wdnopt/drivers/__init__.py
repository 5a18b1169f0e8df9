"""The policy of each solving command: which tasks run when, and what is made of their messages."""
