"""What an engineer should know about a design although no limit forbids it."""
