"""Lower bounds on the relaxation's subproblems. Validity rests here."""
