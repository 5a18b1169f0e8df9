"""Lets every heuristic keep ratings, taper and a limit on sizes, by giving it fewer options to choose from."""
