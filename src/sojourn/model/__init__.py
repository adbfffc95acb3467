"""What an actuary specifies: intensities, bases, products and interest."""
