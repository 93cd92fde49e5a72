"""What the commands print and write. They format what the library has computed."""
