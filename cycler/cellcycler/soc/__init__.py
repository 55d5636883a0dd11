"""State-of-charge estimators and cell-model fitting: arithmetic only, the same live and offline."""
