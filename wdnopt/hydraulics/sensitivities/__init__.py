"""How the heads, flows and tank levels of a recorded run of EPANET respond to other pipes, to first order."""
