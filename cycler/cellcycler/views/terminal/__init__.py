"""What the commands print. Users' text is never markup here."""
