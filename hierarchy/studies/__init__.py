"""What a user asks for: each study turns settings into an outcome."""
