"""What an adjustment gives: coordinates, precisions, tests and warnings."""
