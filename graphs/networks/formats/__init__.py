"""One reader for each kind of graph file. Each gives a `Found`, from which `files.py` makes the graph."""
