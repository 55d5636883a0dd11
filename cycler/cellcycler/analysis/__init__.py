"""Everything that is computed from a session. It draws nothing, and a command imports only the module it needs."""
