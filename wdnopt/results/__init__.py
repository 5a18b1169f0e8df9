"""Results: their types, their stored form, their folders, and the archive of a front."""
