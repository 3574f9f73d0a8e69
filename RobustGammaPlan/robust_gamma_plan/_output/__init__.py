"""Folders of results, which join files, the report and the saved scene."""
