"""The loop that touches the world: scan, switch, guard, resume, replay and schedule."""
