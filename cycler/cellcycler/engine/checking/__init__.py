"""May these readings be believed, and is every cell within its limits?"""
