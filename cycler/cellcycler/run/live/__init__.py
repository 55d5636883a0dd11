"""A test under way: the loop, the bench as the engine sees it, the record and the guard."""
