"""Questions about a compiled model other than how it runs."""
