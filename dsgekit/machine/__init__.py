"""What differs between operating systems and file systems.

Each file stands alone. docs/reference/platforms.md has the user's view.
"""
