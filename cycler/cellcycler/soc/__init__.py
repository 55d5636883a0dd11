"""State-of-charge estimators and cell-model fitting, free of I/O."""
