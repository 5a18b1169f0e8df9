"""The one definition of "accepted", and the warnings that go with a verdict."""
