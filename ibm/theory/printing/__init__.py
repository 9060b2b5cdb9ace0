"""A model in words and in written equations."""
