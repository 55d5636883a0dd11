"""Other people's files: logs that come in, and tables that go out."""
