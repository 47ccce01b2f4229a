"""The classic slips in marks, caught before they are fitted."""
