"""What a design does: EPANET simulation, verification and the head-loss laws."""
