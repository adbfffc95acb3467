"""From the bytes of a file to rows of text, or to the values of a TOML document."""
