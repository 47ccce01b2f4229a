"""The job of a gravimetric geoid: from files of gravity, terrain and marks to a bundle."""
