"""Explains a verdict: what decides each pipe, what each hydrant gives, and why no design works."""
