"""What the bound is a bound on: the equations, the multipliers and the certificate. Validity rests here."""
