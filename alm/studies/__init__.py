"""Study files: reading them, expanding their cases, running those, and keeping the results."""
