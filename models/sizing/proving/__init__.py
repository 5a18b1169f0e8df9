"""The task that bounds a sizing problem: which method it uses, and what passes between it and the driver."""
