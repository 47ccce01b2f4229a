"""A bundle as each program wants it."""
