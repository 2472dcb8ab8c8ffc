"""Pages for people, through Apprise: one for each event, not one for each step of each alert."""
