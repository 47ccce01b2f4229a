"""Tables as people save them, read into cells, numbers and angles; and tables written as CSV."""
