"""What is proved of a fleet, and the checks of it."""
