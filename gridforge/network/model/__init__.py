"""A network as it is given: its marks and its observations."""
