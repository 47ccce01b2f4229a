"""What every layer needs, with no geodesy in it."""
