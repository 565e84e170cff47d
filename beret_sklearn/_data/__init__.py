"""Check what users pass, and turn it into float arrays and a design."""
