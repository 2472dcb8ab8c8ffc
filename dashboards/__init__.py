"""Shows a session file, live or finished: the Bokeh pages and the report."""
