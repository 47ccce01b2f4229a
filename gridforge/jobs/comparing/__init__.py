"""Two transformations, each a bundle or a grid, held against each other."""
