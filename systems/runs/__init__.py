"""A finished run: its signals, its verdict, and its folder."""
