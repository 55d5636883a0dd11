"""End conditions, regulation, and when to scan and switch next."""
