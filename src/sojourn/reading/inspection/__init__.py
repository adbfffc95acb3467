"""Says what a file holds, and proposes the entry that reads it."""
