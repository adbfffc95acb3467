"""What differs between Windows and other systems: open files, and who may read a file."""
