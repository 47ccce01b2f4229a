"""The common mistakes in marks, caught before they are fitted."""
