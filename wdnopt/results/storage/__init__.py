"""Results on disk: their folders, their checkpoints and their stored form."""
