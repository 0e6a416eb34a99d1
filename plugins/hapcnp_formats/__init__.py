"""The built-in readers and writers, a module a format. Only the registry loads them."""
