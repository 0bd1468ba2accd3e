"""From a file to columns of numbers: unpack it, cut it into cells, find the table, parse it."""
