"""The Bokeh figures."""
