"""The current, the amp-hours, the gaps and the peaks."""
