"""What goes beyond the paper's model. Each is a client of the core."""
