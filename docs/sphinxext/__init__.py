"""Sphinx extensions that let the manual's pages stay plain Markdown. Start at pages.py."""
