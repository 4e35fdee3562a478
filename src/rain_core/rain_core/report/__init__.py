"""What a user gets to see of a mission: files, pictures and console output."""
