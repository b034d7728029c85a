"""Questions that span paths, parameters or scenarios."""
