"""One beat series, from its beats to its readings."""
