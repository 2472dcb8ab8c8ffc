"""One subject: its channels together, and what is measured across them."""
