"""The rows and figures that a result holds, and that every report shows."""
