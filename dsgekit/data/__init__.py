"""From files to dated frames, and the bundled series."""
