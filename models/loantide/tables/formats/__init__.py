"""The file formats. ``tables.reading`` and ``tables.writing`` choose among them."""
