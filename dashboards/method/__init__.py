"""The Method page: how one reading's numbers arose."""
