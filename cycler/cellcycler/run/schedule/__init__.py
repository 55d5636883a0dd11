"""Runs the jobs of a schedule file unattended, from a queue that survives a restart."""

from cellcycler.run.schedule.release import release_bench
from cellcycler.run.schedule.scheduler import run_schedule
from cellcycler.run.schedule.timeline import plan_schedule

__all__ = ["plan_schedule", "release_bench", "run_schedule"]
