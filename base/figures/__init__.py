"""Charts as matplotlib figures for a journal page. matplotlib is imported only when a figure is made."""
