"""How outcomes respond to a change, on which every effect is built."""
