"""What people look at: terminal, report, dashboard and alerts."""
