"""Works out which column of a table is what."""
