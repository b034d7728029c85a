"""Study files, the runner of their cases, and reports."""
