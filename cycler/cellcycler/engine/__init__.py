"""Pure decisions: a scan goes in, a decision and events come out."""
