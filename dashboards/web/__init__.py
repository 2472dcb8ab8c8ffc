"""The HTTP side of the server: who may come in, and all that is not a Bokeh document."""
