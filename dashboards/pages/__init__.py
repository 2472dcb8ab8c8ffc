"""The pages. Each is a template, a few plots, and the panels that keep them up to date."""
