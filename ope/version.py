__version__ = "0.1.0"

# Of stored results. A change that old readers would misread raises it, and needs a migration.
FORMAT = 1
