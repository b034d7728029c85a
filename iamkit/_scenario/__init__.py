"""`Scenario` and `Result`: a thin face on the layers above."""
