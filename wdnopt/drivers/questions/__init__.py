"""The questions that follow a design: where it fails, how it differs from another, and what to build first."""
