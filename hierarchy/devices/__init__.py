"""What draws or supplies power at a bus."""
