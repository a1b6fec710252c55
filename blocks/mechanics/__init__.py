"""What rotation and translation share."""
