"""A fleet against a standard battery of threats, ending in a scoreboard."""
