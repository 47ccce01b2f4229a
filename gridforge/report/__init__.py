"""What a fit or an adjustment tells its reader: JSON, a summary for the terminal, HTML."""
