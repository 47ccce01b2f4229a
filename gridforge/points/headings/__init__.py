"""What the columns of a point file hold, and in which units."""
