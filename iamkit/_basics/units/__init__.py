"""Units and labels on what users give: parsing them, converting them and keeping them with the numbers."""
