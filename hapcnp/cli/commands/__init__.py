"""A module a command. Each defines `command`, which parses options, calls one function and prints."""
