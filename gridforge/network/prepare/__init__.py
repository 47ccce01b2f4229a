"""From a network as it is given to a least-squares problem."""
