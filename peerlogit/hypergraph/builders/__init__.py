"""A reader for each form of network. All of them end in ``_assembly``'s checks."""
