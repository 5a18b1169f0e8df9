"""Results as files: JSON, networks and tables."""
