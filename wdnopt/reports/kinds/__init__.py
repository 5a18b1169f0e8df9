"""The part of the report that each kind of problem owns, and the bases that two kinds share."""
