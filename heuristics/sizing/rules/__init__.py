"""Lets every heuristic keep the rules of building, choose pumps and count energy, by giving it simpler problems."""
