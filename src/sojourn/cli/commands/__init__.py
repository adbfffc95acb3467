"""What each command does and prints. `app` has their arguments."""
