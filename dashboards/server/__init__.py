"""The web server and its process: who may come in, and all that is not a page."""
