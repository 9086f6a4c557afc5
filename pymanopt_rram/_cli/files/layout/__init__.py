"""Finding a table's layout: its header, its ids and which columns hold what."""
