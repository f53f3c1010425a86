"""What the user asks for: keys, their files and their flags."""
