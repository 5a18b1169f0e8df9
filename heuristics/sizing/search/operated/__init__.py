"""The search for networks that only EPANET can run: those with tanks, controls, emitters and the like."""
