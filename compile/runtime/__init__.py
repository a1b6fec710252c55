"""Running a lowered system: initial values, integration, events, and what went wrong."""
