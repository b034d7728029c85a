"""What a user's code depends on, so that an edit is never answered with an old result."""
