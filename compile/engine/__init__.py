"""The event engine in C, which serves the "c" back end, exported programs and units, and FMUs."""
