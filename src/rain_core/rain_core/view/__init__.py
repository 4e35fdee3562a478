"""A mission in the browser, live or from saved results."""
