"""Each node's law, given every known outcome but its own."""
