"""Sample entropy and its multiscale forms: the complexity index."""
