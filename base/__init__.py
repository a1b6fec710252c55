"""What all other folders share: errors, checked values, files, folders, signals and pools. Nothing here is public."""
