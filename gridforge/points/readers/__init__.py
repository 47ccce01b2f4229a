"""Tables read into each kind of marks."""
