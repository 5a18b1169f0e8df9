"""What a design does to heads and flows: by EPANET, by the compiled solver, and to first order."""
