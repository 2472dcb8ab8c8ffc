"""Live inputs: each turns what a transport delivers into events, on a thread of its own."""
