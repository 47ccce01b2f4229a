"""What PROJ is told: pipeline strings, WKT, and registration."""
