"""What a transformation is, whoever made it. Nothing here knows how one is fitted."""
