"""What the pages and the report ask of a session file. Nothing here knows Bokeh."""
