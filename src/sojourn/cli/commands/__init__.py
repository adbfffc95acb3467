"""What each command does and prints. `cli.app` has their arguments and their help."""
