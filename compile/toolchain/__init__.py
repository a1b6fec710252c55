"""Finding a C compiler, running it, and keeping what it builds."""
