from .importer import import_log as import_log
from .small_table import read_table as read_table
