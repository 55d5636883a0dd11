"""Runs the estimators of `cellcycler.soc` over sessions, and scores them."""
