"""Where records go besides the session file. Each output has a thread of its own."""
