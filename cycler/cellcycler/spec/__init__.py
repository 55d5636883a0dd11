"""What users write: quantities, cells, profiles, benches and schedules."""
