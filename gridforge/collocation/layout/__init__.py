"""Where the marks lie: their stations, their neighbours, and fewer that stand for many."""
