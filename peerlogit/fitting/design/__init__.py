"""Design matrices, which are multiplied in blocks and never assembled."""
