"""From what the user passes to the centred sums that the engines read."""
