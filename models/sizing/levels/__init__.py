"""The task that bounds a front of cost against resilience, as a sizing problem at each of several levels."""
