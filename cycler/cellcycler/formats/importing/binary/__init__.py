"""Binary logs and workbooks, which other people's libraries decode into tables of text."""
